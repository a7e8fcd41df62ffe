//! Reads a trace: batches of edits, one to a row.

use std::collections::HashSet;

use super::{
    Fault, Options, Role,
    columns::Kind,
    decode, in_columns,
    table::{Row, Table},
};
use crate::model::{Edit, Invalid, Settings};

#[derive(Debug, Default)]
pub(crate) struct Trace {
    pub batches: Vec<TraceBatch>,
    pub geographic: bool,
}

#[derive(Debug)]
pub(crate) struct TraceBatch {
    /// The batch's number, as the file has it.
    pub name: String,
    pub edits: Vec<Edit>,
    /// The line of each edit.
    pub lines: Vec<u64>,
}

pub(crate) fn read_trace(bytes: Vec<u8>, options: &Options) -> Result<Trace, Fault> {
    let text = decode::text(bytes, options, &mut Vec::new())?;
    let table = Table::sniff(&text, Kind::Trace, options)?;
    let (mut batches, mut names) = (Vec::<TraceBatch>::new(), HashSet::new());
    table.each_row(|row| {
        let fault = |problem: String| Fault::at(row.line, problem);
        let edit = edit(&row, &table, options).map_err(fault)?;
        let name = row.cells(&table).text(Role::Batch).ok_or_else(|| fault("batch is empty".into()))?;
        match batches.last_mut().filter(|batch| batch.name == name) {
            Some(batch) => {
                batch.edits.push(edit);
                batch.lines.push(row.line);
            }
            None if names.insert(name.to_owned()) => {
                batches.push(TraceBatch { name: name.into(), edits: vec![edit], lines: vec![row.line] });
            }
            None => return Err(fault(format!("batch {name} began earlier: the rows of one batch must be adjacent"))),
        }
        Ok(true)
    })?;
    Ok(Trace { batches, geographic: table.columns.geographic })
}

impl Trace {
    /// Finds the first edit that a session with these settings would refuse, whatever it holds.
    pub fn check(&self, settings: &Settings) -> Result<(), Fault> {
        self.batches.iter().flat_map(|batch| batch.edits.iter().zip(&batch.lines)).try_for_each(|(edit, &line)| {
            let checked = match edit {
                // A pin needs a size, which only the daemon's fonts give.
                Edit::Upsert(feature) => feature.clone().with_pin(None).check(settings),
                Edit::Move(_, point) => settings.space.check_point(*point).map_err(|fault| fault.within("point")),
                Edit::SetWeight(_, weight) => Invalid::unless_in("weight", *weight, 0.0, f64::MAX),
                _ => Ok(()),
            };
            checked.map_err(|fault| Fault::at(line, in_columns(&fault, &settings.space)))
        })
    }
}

fn edit(row: &Row, table: &Table, options: &Options) -> Result<Edit, String> {
    row.fits(&table.columns)?;
    let cells = row.cells(table);
    let id = cells.text(Role::Id).ok_or("id must not be empty")?.into();
    match cells.text(Role::Op).unwrap_or_default().to_ascii_lowercase().as_str() {
        "upsert" => Ok(Edit::Upsert(row.item(table, 0, options)?.ok_or("the geometry is empty")?.feature)),
        "move" => Ok(Edit::Move(id, cells.point()?)),
        "weight" => Ok(Edit::SetWeight(id, cells.required(Role::Weight)?)),
        "delete" => Ok(Edit::Delete(id)),
        other => Err(format!("op is {other:?}, which is not upsert, move, weight or delete")),
    }
}

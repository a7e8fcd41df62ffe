//! Reads a track: one camera to a row.

use super::{
    Fault, Options, Role,
    columns::Kind,
    decode,
    table::{Row, Table},
};
use crate::model::{Invalid, ScreenCamera};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pose {
    /// Since the first.
    pub seconds: f64,
    pub camera: ScreenCamera,
}

/// The cameras take their size and inset from `screen`.
pub(crate) fn read_track(bytes: Vec<u8>, screen: ScreenCamera) -> Result<Vec<Pose>, Fault> {
    let options = Options { geographic: Some(true), ..Options::default() };
    let text = decode::text(bytes, &options, &mut Vec::new())?;
    let (table, mut poses) = (Table::sniff(&text, Kind::Track, &options)?, Vec::<Pose>::new());
    table.each_row(|row| {
        let pose = pose(&row, &table, screen).map_err(|problem| Fault::at(row.line, problem))?;
        if poses.last().is_some_and(|last| last.seconds > pose.seconds) {
            return Err(Fault::at(row.line, "t is less than on the line before"));
        }
        poses.push(pose);
        Ok(true)
    })?;
    let start = poses.first().ok_or_else(|| Fault::whole("the track has no camera"))?.seconds;
    poses.iter_mut().for_each(|pose| pose.seconds -= start);
    Ok(poses)
}

fn pose(row: &Row, table: &Table, screen: ScreenCamera) -> Result<Pose, String> {
    row.fits(&table.columns)?;
    let cells = row.cells(table);
    let camera = ScreenCamera {
        center: cells.point()?,
        zoom: cells.required(Role::Zoom)?,
        bearing: cells.number(Role::Bearing)?.unwrap_or(0.0),
        pitch: cells.number(Role::Pitch)?.unwrap_or(0.0),
        ..screen
    };
    let seconds = cells.required(Role::Time)?;
    let checked = camera.check().and(Invalid::unless_in("t", seconds, -1e12, 1e12));
    checked.map_err(|fault| super::in_columns(&fault, &crate::Space::Screen(camera)))?;
    Ok(Pose { seconds, camera })
}

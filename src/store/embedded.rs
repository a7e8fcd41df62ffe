//! The store of a single daemon: one redb file.

use std::{
    collections::HashMap,
    fs, io,
    ops::Bound,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    sync::Arc,
};

use parking_lot::Mutex;
use redb::{Builder, Database, DatabaseError, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};

use super::{Append, Claim, FORMAT, Reader, Store, StoreError, group::Group};

const FILE: &str = "labeld.redb";
const META: TableDefinition<&str, u32> = TableDefinition::new("meta");
const HEADS: TableDefinition<&str, &[u8]> = TableDefinition::new("heads");
const PARTS: TableDefinition<(&str, u64), &[u8]> = TableDefinition::new("parts");
/// The log is read once, at the start, so a large cache would only hold memory.
const CACHE_BYTES: usize = 4 << 20;

type Opener = Box<dyn Fn(&Builder) -> Result<Database, DatabaseError> + Send + Sync>;

enum Write {
    Create(Vec<u8>),
    Append(Claim, Append),
    Delete(Claim),
}

/// The latest claim to each session that is in use.
#[derive(Default)]
struct Claims {
    latest: HashMap<String, Claim>,
    epochs: i64,
}

impl Claims {
    fn give(&mut self, name: &str) -> Claim {
        self.epochs += 1;
        let claim = Claim { term: 0, epoch: self.epochs };
        self.latest.insert(name.into(), claim);
        claim
    }

    fn holds(&self, name: &str, claim: Claim) -> bool {
        self.latest.get(name) == Some(&claim)
    }
}

/// How to take back an append whose commit failed, and which may have reached the disk all the same.
struct Undo {
    name: String,
    head: Option<Vec<u8>>,
    first: u64,
}

#[derive(Default)]
struct State {
    /// After a failed write, redb has to be opened again.
    database: Option<Arc<Database>>,
    undo: Vec<Undo>,
}

pub(crate) struct Embedded {
    opener: Opener,
    state: Mutex<State>,
    /// Locked throughout a commit, so that nobody takes a session over between the check of a claim and its write.
    claims: Mutex<Claims>,
    group: Group<(String, Write), Result<Claim, StoreError>>,
}

impl From<redb::Error> for StoreError {
    fn from(error: redb::Error) -> Self {
        use io::ErrorKind::{FileTooLarge, InvalidData, QuotaExceeded, StorageFull, UnexpectedEof};
        match error {
            redb::Error::DatabaseAlreadyOpen => Self::Locked,
            redb::Error::Io(error) if matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) => Self::Full,
            redb::Error::Io(error) if matches!(error.kind(), InvalidData | UnexpectedEof) => {
                Self::Damaged(error.to_string())
            }
            redb::Error::Corrupted(_) | redb::Error::TableDoesNotExist(_) => Self::Damaged(error.to_string()),
            other => Self::Failed(other.to_string()),
        }
    }
}

impl Embedded {
    /// Opens the store in a directory, or makes it. A store that cannot be used is left as it is.
    pub fn at(directory: &Path) -> Result<Self, StoreError> {
        let (path, failed) = (directory.join(FILE), |error: io::Error| StoreError::Failed(error.to_string()));
        if path.try_exists().map_err(failed)? {
            inspect(&path)?;
        } else {
            // It appears under its name only once it is whole, so a file of that name that is not is damaged.
            let draft = directory.join(format!("{FILE}.{}.new", std::process::id()));
            fs::create_dir_all(directory).map_err(failed)?;
            Self::initialise(&Database::create(&draft).map_err(redb::Error::from)?)?;
            let linked = fs::hard_link(&draft, &path)
                .or_else(|error| if path.exists() { Err(error) } else { fs::rename(&draft, &path) });
            let _ = fs::remove_file(&draft);
            linked.and_then(|()| fs::File::open(directory)?.sync_all()).map_err(failed)?;
        }
        Self::with(Box::new(move |builder| builder.open(&path)))
    }

    pub fn initialise(database: &Database) -> Result<(), redb::Error> {
        let transaction = database.begin_write()?;
        transaction.open_table(META)?.insert("format", FORMAT)?;
        transaction.open_table(HEADS)?;
        transaction.open_table(PARTS)?;
        Ok(transaction.commit()?)
    }

    pub fn with(opener: Opener) -> Result<Self, StoreError> {
        let store = Self { opener, state: Mutex::default(), claims: Mutex::default(), group: Group::default() };
        if unharmed(|| format_of(&*store.database()?))? < FORMAT {
            // From now on earlier releases refuse the file. Each session is rewritten at its next commit.
            Self::initialise(&*store.database()?)?;
        }
        Ok(store)
    }

    fn database(&self) -> Result<Arc<Database>, redb::Error> {
        let mut state = self.state.lock();
        if let Some(database) = &state.database {
            return Ok(database.clone());
        }
        let database = (self.opener)(Builder::new().set_cache_size(CACHE_BYTES))?;
        if !state.undo.is_empty() {
            let transaction = database.begin_write()?;
            state
                .undo
                .iter()
                .rev()
                .try_for_each(|undo| rewind(&transaction, &undo.name, undo.head.as_deref(), undo.first))?;
            transaction.commit()?;
            state.undo.clear();
        }
        Ok(state.database.insert(Arc::new(database)).clone())
    }

    fn submit(&self, name: &str, write: Write) -> Result<Claim, StoreError> {
        let bytes = if let Write::Append(_, append) = &write { append.bytes() } else { 0 };
        let commit = |writes: Vec<(String, Write)>| {
            let (mut claims, mut undo) = (self.claims.lock(), Vec::new());
            self.commit(&writes, &mut claims, &mut undo).unwrap_or_else(|error| {
                let mut state = self.state.lock();
                state.database = None;
                state.undo.append(&mut undo);
                drop(state);
                // If this fails too, it is tried again before the next use.
                let _ = self.database();
                vec![Err(error.into()); writes.len()]
            })
        };
        self.group
            .submit((name.into(), write), bytes, commit)
            .unwrap_or(Err(StoreError::Uncertain("the commit panicked".into())))
    }

    fn commit(
        &self,
        writes: &[(String, Write)],
        claims: &mut Claims,
        undo: &mut Vec<Undo>,
    ) -> Result<Vec<Result<Claim, StoreError>>, redb::Error> {
        let transaction = self.database()?.begin_write()?;
        let mut results = Vec::new();
        for (name, write) in writes {
            let name = name.as_str();
            let old_head = transaction.open_table(HEADS)?.get(name)?.map(|head| head.value().to_vec());
            results.push(match write {
                Write::Create(_) if old_head.is_some() => Err(StoreError::Exists),
                Write::Append(claim, _) | Write::Delete(claim) if !claims.holds(name, *claim) => {
                    Err(StoreError::Elsewhere)
                }
                Write::Create(head) => {
                    undo.push(Undo { name: name.into(), head: None, first: 0 });
                    transaction.open_table(HEADS)?.insert(name, head.as_slice())?;
                    Ok(claims.give(name))
                }
                Write::Append(claim, append) => {
                    undo.push(Undo { name: name.into(), head: old_head, first: append.first });
                    write_append(&transaction, name, append)?;
                    Ok(*claim)
                }
                Write::Delete(claim) => {
                    claims.latest.remove(name);
                    rewind(&transaction, name, None, 0)?;
                    Ok(*claim)
                }
            });
        }
        transaction.commit()?;
        Ok(results)
    }

    fn reading<T>(&self, read: impl FnOnce(redb::ReadTransaction) -> Result<T, redb::Error>) -> Result<T, StoreError> {
        unharmed(|| Ok(read(self.database()?.begin_read().map_err(redb::Error::from)?)?))
    }
}

fn write_append(transaction: &WriteTransaction, name: &str, append: &Append) -> Result<(), redb::Error> {
    let mut parts = transaction.open_table(PARTS)?;
    if !append.obsolete.is_empty() {
        parts.retain_in((name, append.obsolete.start)..(name, append.obsolete.end), |_, _| false)?;
    }
    for (number, part) in (append.first..).zip(&append.parts) {
        parts.insert((name, number), part.as_slice())?;
    }
    if let Some(head) = &append.head {
        transaction.open_table(HEADS)?.insert(name, head.as_slice())?;
    }
    Ok(())
}

/// Puts a head back, or removes it, and removes the parts from `first` on.
fn rewind(transaction: &WriteTransaction, name: &str, head: Option<&[u8]>, first: u64) -> Result<(), redb::Error> {
    let mut heads = transaction.open_table(HEADS)?;
    match head {
        Some(head) => heads.insert(name, head)?,
        None => heads.remove(name)?,
    };
    Ok(transaction.open_table(PARTS)?.retain_in((name, first)..=(name, u64::MAX), |_, _| false)?)
}

/// Looks at a file without writing to it.
fn inspect(path: &Path) -> Result<(), StoreError> {
    unharmed(|| match Builder::new().set_cache_size(CACHE_BYTES).open_read_only(path) {
        Ok(database) => format_of(&database).map(drop),
        // After a crash it can only be read once it is opened for writing.
        Err(DatabaseError::RepairAborted) => Ok(()),
        Err(error) => Err(redb::Error::from(error).into()),
    })
}

fn format_of(database: &impl ReadableDatabase) -> Result<u32, StoreError> {
    let read =
        || Ok::<_, redb::Error>(database.begin_read()?.open_table(META)?.get("format")?.map(|format| format.value()));
    match read()? {
        Some(known @ 1..=FORMAT) => Ok(known),
        Some(newer) if newer > FORMAT => Err(StoreError::Newer(newer)),
        _ => Err(StoreError::Damaged("it has no format version".into())),
    }
}

/// redb panics on some damaged pages.
fn unharmed<T>(read: impl FnOnce() -> Result<T, StoreError>) -> Result<T, StoreError> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or(Err(StoreError::Damaged("a page cannot be read".into())))
}

impl Store for Embedded {
    fn create(&self, name: &str, head: Vec<u8>, _: bool) -> Result<Claim, StoreError> {
        self.submit(name, Write::Create(head))
    }

    fn open(&self, name: &str) -> Result<Option<(Claim, Vec<u8>)>, StoreError> {
        let mut claims = self.claims.lock();
        let head = self.reading(|view| Ok(view.open_table(HEADS)?.get(name)?.map(|head| head.value().to_vec())))?;
        Ok(head.map(|head| (claims.give(name), head)))
    }

    fn read(&self, name: &str, first: u64, reader: Reader) -> Result<(), StoreError> {
        self.reading(|view| {
            for entry in view.open_table(PARTS)?.range((name, first)..=(name, u64::MAX))? {
                let (key, part) = entry?;
                if let Err(error) = reader(key.value().1, part.value()) {
                    return Ok(Err(error));
                }
            }
            Ok(Ok(()))
        })?
    }

    fn append(&self, name: &str, claim: Claim, append: Append) -> Result<(), StoreError> {
        self.submit(name, Write::Append(claim, append)).map(drop)
    }

    fn delete(&self, name: &str, claim: Claim) -> Result<(), StoreError> {
        self.submit(name, Write::Delete(claim)).map(drop)
    }

    fn list(&self, prefix: &str, after: &str, limit: usize) -> Result<Vec<(String, Vec<u8>)>, StoreError> {
        self.reading(|view| {
            let start = if prefix > after { Bound::Included(prefix) } else { Bound::Excluded(after) };
            let heads = view.open_table(HEADS)?;
            let entries = heads.range((start, Bound::Unbounded))?.take(limit);
            let mut found = entries
                .map(|entry| entry.map(|(name, head)| (name.value().to_owned(), head.value().to_vec())))
                .collect::<Result<Vec<_>, _>>()?;
            found.retain(|(name, _)| name.starts_with(prefix));
            Ok(found)
        })
    }
}

//! The state on disk: one redb file. Every method blocks.
//!
//! Format version 1 has two tables. `meta` maps `version` to the number. `facts` maps a group's ID, the
//! kind of fact and a user's ID (or nothing) to the fact as JSON.

#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::fmt::Display;
use std::fs::{self, File, TryLockError};
use std::os::unix::fs::OpenOptionsExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use redb::backends::InMemoryBackend;
use redb::{Builder, Database, ReadableDatabase, ReadableTable, StorageBackend, TableDefinition};

use crate::directory::facts::Fact;

const FILE: &str = "state.redb";
const VERSION: u32 = 1;
const META: TableDefinition<'_, &str, u32> = TableDefinition::new("meta");
const FACTS: TableDefinition<'_, (&str, &str, &str), &str> = TableDefinition::new("facts");
/// We only write, so a cache would be of little use.
const CACHE: usize = 4 * 1024 * 1024;

/// A group's ID, and a fact about it.
pub(crate) type Entry = (String, Fact);

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

pub(crate) struct Store {
    path: PathBuf,
    /// `None` after a write has failed, since redb then takes no other until it is opened again.
    database: Option<Database>,
    /// The folder, locked for as long as it is ours.
    _claim: File,
}

impl Store {
    /// Opens the file in `folder`, or makes it, and returns all that it holds. A file that cannot be
    /// read whole is left exactly as it is, and the error says what to do.
    pub fn open(folder: &Path) -> Result<(Self, Vec<Entry>), String> {
        let path = folder.join(FILE);
        let fail = |cause: &dyn Display| format!("{}: {cause}", path.display());
        // First, since a file that another server is writing would look damaged.
        let claim = fs::create_dir_all(folder).and_then(|()| File::open(folder));
        let claim =
            claim.map_err(|error| fail(&format_args!("its folder cannot be used: {error}")))?;
        // Where a folder cannot be locked, redb's own lock on the file still holds.
        if let Err(TryLockError::WouldBlock) = claim.try_lock() {
            return Err(fail(&"is in use by another server; give each its own state.dir"));
        }
        if path.symlink_metadata().is_err() {
            create(&claim, &path)
                .map_err(|error| fail(&format_args!("cannot be made: {error}")))?;
        }
        let bytes =
            fs::read(&path).map_err(|error| fail(&format_args!("cannot be read: {error}")))?;
        let entries = inspect(&bytes).map_err(|cause| fail(&cause))?;
        let database = builder()
            .open(&path)
            .map_err(|error| fail(&format_args!("cannot be opened: {error}")))?;
        Ok((Self { path, database: Some(database), _claim: claim }, entries))
    }

    /// Writes all of them or none, and returns once they are on the disk.
    pub fn write(&mut self, entries: &[Entry]) -> Result<(), String> {
        let mut attempt = || -> Outcome<()> {
            let database = self.database.take().map_or_else(|| builder().open(&self.path), Ok)?;
            write(&database, entries)?;
            self.database = Some(database);
            Ok(())
        };
        let outcome = guarded(&mut attempt).unwrap_or_else(|| Err("the file is damaged".into()));
        outcome.map_err(|error| format!("cannot write {}: {error}", self.path.display()))
    }
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Some damage makes redb panic. That gives `None`.
fn guarded<T>(work: impl FnOnce() -> T) -> Option<T> {
    IS_GUARDED.set(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    outcome.ok()
}

/// Keeps the panics that become an error of ours off standard error. It is for the binary alone,
/// since the hook belongs to the whole process.
pub(crate) fn hush_expected_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !IS_GUARDED.get() {
            usual(panic);
        }
    }));
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE);
    builder
}

/// The file gets its name only when it is whole, so that one without a version is never ours.
fn create(folder: &File, path: &Path) -> Outcome<()> {
    let unfinished = path.with_extension("new");
    let make = || -> Outcome<()> {
        // It will hold locations, and who is behind an anonymous ID.
        File::options().write(true).create(true).truncate(true).mode(0o600).open(&unfinished)?;
        let database = builder().create(&unfinished)?;
        let transaction = database.begin_write()?;
        transaction.open_table(META)?.insert("version", VERSION)?;
        transaction.open_table(FACTS)?;
        transaction.commit()?;
        drop(database);
        fs::rename(&unfinished, path)?;
        Ok(folder.sync_all()?)
    };
    let outcome = make();
    let _ = fs::remove_file(&unfinished);
    outcome
}

/// Reads a copy in memory, since redb writes to a file that it opens, and repairs what it can.
fn inspect(bytes: &[u8]) -> Result<Vec<Entry>, String> {
    let read = || -> Outcome<Result<Vec<Entry>, u32>> {
        if bytes.is_empty() {
            return Err("it is empty".into());
        }
        let copy = InMemoryBackend::new();
        copy.set_len(bytes.len() as u64)?;
        copy.write(0, bytes)?;
        let mut database = builder().create_with_backend(copy)?;
        if !database.check_integrity()? {
            return Err("a checksum is wrong".into());
        }
        let transaction = database.begin_read()?;
        match transaction
            .open_table(META)?
            .get("version")?
            .ok_or("it has no format version")?
            .value()
        {
            VERSION => {}
            other => return Ok(Err(other)),
        }
        let rows = transaction.open_table(FACTS)?;
        let entries = rows.iter()?.map(|row| {
            let (key, value) = row?;
            let (group, kind, user) = key.value();
            Ok((group.to_owned(), decode(kind, user.to_owned(), value.value())?))
        });
        entries.collect::<Outcome<_>>().map(Ok)
    };
    let damaged = |why: &dyn Display| {
        format!(
            "is damaged ({why}) and was left as it is; restore it, or move it away to start afresh"
        )
    };
    match guarded(read) {
        Some(Ok(Ok(entries))) => Ok(entries),
        Some(Ok(Err(version))) => Err(format!(
            "has format version {version}, and this mcpttd reads version {VERSION}; it was left as it is, for a newer mcpttd"
        )),
        Some(Err(error)) => Err(damaged(&error)),
        None => Err(damaged(&"its structure makes no sense")),
    }
}

fn write(database: &Database, entries: &[Entry]) -> Outcome<()> {
    let mut transaction = database.begin_write()?;
    // So that damage to the last commit is told from a crash in its middle, and not rolled back in silence.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(FACTS)?;
    for (group, fact) in entries {
        let (kind, user) = fact.subject();
        match encode(fact)? {
            Some(json) => drop(table.insert((group.as_str(), kind, user), json.as_str())?),
            None => drop(table.remove((group.as_str(), kind, user))?),
        }
    }
    drop(table);
    Ok(transaction.commit()?)
}

fn encode(fact: &Fact) -> serde_json::Result<Option<String>> {
    match fact {
        Fact::Affiliation(_, fact) => fact.as_ref().map(serde_json::to_string),
        Fact::Served(fact) => fact.as_ref().map(serde_json::to_string),
        Fact::Alert(_, fact) => fact.as_ref().map(serde_json::to_string),
        Fact::Priority(fact) => fact.as_ref().map(serde_json::to_string),
        Fact::Definition(fact) => fact.as_ref().map(serde_json::to_string),
    }
    .transpose()
}

fn decode(kind: &str, user: String, json: &str) -> Outcome<Fact> {
    Ok(match kind {
        "affiliation" => Fact::Affiliation(user, Some(serde_json::from_str(json)?)),
        "served" => Fact::Served(Some(serde_json::from_str(json)?)),
        "alert" => Fact::Alert(user, Some(serde_json::from_str(json)?)),
        "priority" => Fact::Priority(Some(serde_json::from_str(json)?)),
        "definition" => Fact::Definition(Some(serde_json::from_str(json)?)),
        _ => return Err(format!("it has a fact of the unknown kind {kind:?}").into()),
    })
}

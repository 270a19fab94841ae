//! The embedded store: one table of keys and JSON objects, in a write-ahead log.
//!
//! Reads never wait for a writer, so they run on the caller's thread. Writes queue up, and all
//! that wait share one transaction and one flush to the disk.

use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};
use tokio::sync::oneshot;

use super::{Decision, Existing, Key, Life, Record, StoreError, Table, Written};
use crate::{lock, unix_time};

/// "s1n2", so that another program's database is never taken for ours.
const APPLICATION_ID: i32 = 0x7331_6e32;
const FORMAT: i32 = 1;
const SCHEMA: &str =
    "CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL, expires INTEGER) WITHOUT ROWID";
/// How long to wait for another process's transaction, such as a large import.
const BUSY: Duration = Duration::from_secs(30);
const SWEEP_EVERY: Duration = Duration::from_secs(600);

type Work = Box<dyn FnOnce(&Connection) -> rusqlite::Result<()> + Send>;

pub(super) struct Sqlite {
    pub(super) path: PathBuf,
    reader: Mutex<Connection>,
    writer: Mutex<Writer>,
    /// What waits for the next transaction, while a task is committing.
    queue: Mutex<Option<Batch>>,
}

struct Writer {
    connection: Connection,
    flushes: Option<bool>,
    swept: Option<Instant>,
}

#[derive(Default)]
struct Batch {
    works: Vec<Work>,
    waiters: Vec<oneshot::Sender<Result<(), StoreError>>>,
    flush: bool,
}

impl Sqlite {
    pub(super) fn open(path: &Path) -> anyhow::Result<Self> {
        // Made here so that only its owner reads it; SQLite gives its side files the same mode.
        match std::fs::File::options().write(true).create_new(true).mode(0o600).open(path) {
            Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
        let connect = || Connection::open(path).and_then(|new| new.busy_timeout(BUSY).map(|()| new));
        let mut connection = connect()?;
        prepare(&mut connection)?;
        // Otherwise the log keeps the size that the largest import gave it.
        connection.pragma_update(None, "journal_size_limit", 16 << 20)?;
        Ok(Self {
            path: path.to_owned(),
            reader: Mutex::new(connect()?),
            writer: Mutex::new(Writer { connection, flushes: None, swept: None }),
            queue: Mutex::default(),
        })
    }

    pub(super) fn get(&self, key: &Key) -> Result<Option<Record>, StoreError> {
        self.get_text(key)?.as_deref().map(decode).transpose()
    }

    pub(super) fn get_text(&self, key: &Key) -> Result<Option<String>, StoreError> {
        Ok(select(&lock(&self.reader), key)?)
    }

    pub(super) fn scan(
        &self,
        table: Table,
        mut visit: impl FnMut(Key, Record) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let reader = lock(&self.reader);
        let mut statement = reader.prepare(
            "SELECT key, value FROM records
             WHERE key >= ?1 AND key < ?2 AND (expires IS NULL OR expires > ?3) ORDER BY key",
        )?;
        let mut rows = statement.query(params![table.0, end_of(table), unix_time()])?;
        while let Some(row) = rows.next()? {
            visit(Key(row.get(0)?), decode(row.get_ref(1)?.as_str()?)?)?;
        }
        Ok(())
    }

    pub(super) async fn put_text(
        self: &Arc<Self>,
        key: Key,
        text: String,
        life: Life,
    ) -> Result<(), StoreError> {
        self.write(life, move |connection| replace(connection, &key, &text, life)).await
    }

    pub(super) async fn modify<T: Send + 'static>(
        self: &Arc<Self>,
        key: Key,
        life: Life,
        decide: impl Fn(&Key, Option<Record>) -> Result<Decision<T>, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.write(life, move |connection| {
            let old = select(connection, &key)?.as_deref().map(decode).transpose();
            // A record that cannot be read fails its own caller, and not the whole transaction.
            let (old, (changes, outcome)) = match old.and_then(|old| Ok((old.clone(), decide(&key, old)?))) {
                Ok(decided) => decided,
                Err(error) => return Ok(Err(error)),
            };
            if let Some(changes) = changes {
                replace(connection, &key, &encode(&old.unwrap_or_default().merged(changes)), life)?;
            }
            Ok(Ok(outcome))
        })
        .await?
    }

    pub(super) async fn delete(self: &Arc<Self>, key: Key) -> Result<bool, StoreError> {
        let expiring = Table::EXPIRING.iter().any(|table| key.0.starts_with(table.0));
        let life = if expiring { Life::For(Duration::ZERO) } else { Life::Lasting };
        self.write(life, move |connection| {
            let sql = "DELETE FROM records WHERE key = ?1 AND (expires IS NULL OR expires > ?2)";
            Ok(connection.prepare_cached(sql)?.execute(params![key.0, unix_time()])? > 0)
        })
        .await
    }

    /// Blocks: it is for commands, not for the servers.
    pub(super) fn put_all(
        &self,
        records: impl Iterator<Item = (Key, Record)>,
        defaults: &Record,
        existing: Existing,
    ) -> Result<Written, StoreError> {
        let mut writer = lock(&self.writer);
        writer.set_flushes(true)?;
        // Rows that come in no order would otherwise write each page many times over.
        writer.connection.pragma_update(None, "cache_size", -256 * 1024)?;
        let transaction = writer.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut insert = transaction.prepare("INSERT OR IGNORE INTO records VALUES (?1, ?2, NULL)")?;
        let mut written = Written::default();
        for (key, record) in records {
            let overwriting = (existing == Existing::Overwrite).then(|| record.clone());
            if insert.execute(params![key.0, encode(&defaults.clone().merged(record))])? > 0 {
                written.added += 1;
                continue;
            }
            written.existing += 1;
            if let Some(record) = overwriting {
                let old = select(&transaction, &key)?.and_then(|old| decode(&old).ok()).unwrap_or_default();
                replace(
                    &transaction,
                    &key,
                    &encode(&defaults.clone().merged(old).merged(record)),
                    Life::Lasting,
                )?;
            }
        }
        drop(insert);
        transaction.commit()?;
        Ok(written)
    }

    /// Rewrites the file, so that no free page and no log still shows what was overwritten.
    pub(super) fn scrub(&self) -> Result<(), StoreError> {
        Ok(lock(&self.writer).connection.execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        life: Life,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        let (send_outcome, outcome) = oneshot::channel();
        let (waiter, committed) = oneshot::channel();
        {
            let mut queue = lock(&self.queue);
            let batch = queue.get_or_insert_with(|| {
                tokio::spawn(self.clone().commit_all());
                Batch::default()
            });
            batch.works.push(Box::new(move |connection| {
                let _ = send_outcome.send(work(connection)?);
                Ok(())
            }));
            batch.waiters.push(waiter);
            batch.flush |= matches!(life, Life::Lasting);
        }
        committed.await.map_err(failed)??;
        outcome.await.map_err(failed)
    }

    async fn commit_all(self: Arc<Self>) {
        loop {
            // Lets the requests that have already arrived join this transaction.
            tokio::task::yield_now().await;
            let Batch { works, waiters, flush } = {
                let mut queue = lock(&self.queue);
                match queue.take().filter(|batch| !batch.works.is_empty()) {
                    Some(batch) => std::mem::take(queue.insert(batch)),
                    None => return,
                }
            };
            let this = self.clone();
            let committed =
                tokio::task::spawn_blocking(move || lock(&this.writer).commit(works, flush)).await;
            let committed = committed.map_err(failed).and_then(|result| Ok(result?));
            for waiter in waiters {
                let _ = waiter.send(committed.clone());
            }
        }
    }
}

impl Writer {
    fn set_flushes(&mut self, flushes: bool) -> rusqlite::Result<()> {
        if self.flushes != Some(flushes) {
            self.connection.pragma_update(None, "synchronous", if flushes { "FULL" } else { "NORMAL" })?;
            self.flushes = Some(flushes);
        }
        Ok(())
    }

    fn commit(&mut self, works: Vec<Work>, flush: bool) -> rusqlite::Result<()> {
        self.set_flushes(flush)?;
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        works.into_iter().try_for_each(|work| work(&transaction))?;
        if self.swept.is_none_or(|swept| swept.elapsed() > SWEEP_EVERY) {
            self.swept = Some(Instant::now());
            for table in Table::EXPIRING {
                let sql = "DELETE FROM records WHERE key >= ?1 AND key < ?2 AND expires <= ?3";
                transaction.prepare_cached(sql)?.execute(params![table.0, end_of(table), unix_time()])?;
            }
        }
        transaction.commit()
    }
}

/// Gives a new file its table, and refuses a file that this release must not touch.
fn prepare(connection: &mut Connection) -> anyhow::Result<()> {
    let describe = |connection: &Connection| {
        let sql = "SELECT (SELECT count(*) FROM sqlite_schema), application_id, user_version
                   FROM pragma_application_id, pragma_user_version";
        connection.query_row(sql, [], |row| <(i32, i32, i32)>::try_from(row))
    };
    if describe(connection)?.0 == 0 {
        // SQLite does not wait for the lock that this needs when two processes make the file at once.
        let deadline = Instant::now() + BUSY;
        while let Err(error) = connection.pragma_update(None, "journal_mode", "WAL") {
            let busy = error.sqlite_error_code() == Some(rusqlite::ErrorCode::DatabaseBusy);
            anyhow::ensure!(busy && Instant::now() < deadline, error);
            std::thread::sleep(Duration::from_millis(10));
        }
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if describe(&transaction)?.0 == 0 {
            transaction.execute_batch(SCHEMA)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        transaction.commit()?;
    }
    let (_, application, format) = describe(connection)?;
    anyhow::ensure!(application == APPLICATION_ID, "it is another program's database");
    anyhow::ensure!(format <= FORMAT, "a later release wrote it (format {format}; this one reads {FORMAT})");
    Ok(())
}

fn select(connection: &Connection, key: &Key) -> rusqlite::Result<Option<String>> {
    let sql = "SELECT value FROM records WHERE key = ?1 AND (expires IS NULL OR expires > ?2)";
    connection.prepare_cached(sql)?.query_row(params![key.0, unix_time()], |row| row.get(0)).optional()
}

fn replace(connection: &Connection, key: &Key, value: &str, life: Life) -> rusqlite::Result<()> {
    let expires = match life {
        Life::Lasting => None,
        Life::For(duration) => Some(unix_time() + duration.as_secs() as i64),
    };
    let sql = "INSERT OR REPLACE INTO records VALUES (?1, ?2, ?3)";
    connection.prepare_cached(sql)?.execute(params![key.0, value, expires]).map(drop)
}

/// The first key after a table: its name ends in `:`, and `;` comes next.
fn end_of(table: Table) -> String {
    format!("{};", table.0.trim_end_matches(':'))
}

pub(super) fn encode(record: &Record) -> String {
    serde_json::to_string(record).expect("a map of strings is always JSON")
}

fn decode(value: &str) -> Result<Record, StoreError> {
    serde_json::from_str(value).map_err(|_| StoreError::Damaged("it is not a JSON object of strings".into()))
}

fn failed(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unreachable { cause: format!("SQLite: {cause}"), retries: 0 }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        failed(error)
    }
}

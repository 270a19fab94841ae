//! What only the SQLite file can get wrong. What both stores share is tested through the binary.

use std::os::unix::fs::PermissionsExt;

use super::*;

const FILE: &str = "subscribers.db";

fn open(folder: &tempfile::TempDir) -> anyhow::Result<Store> {
    Store::open(&SubscribersConfig::default(), folder.path())
}

fn sql(folder: &tempfile::TempDir) -> rusqlite::Connection {
    rusqlite::Connection::open(folder.path().join(FILE)).unwrap()
}

#[tokio::test]
async fn a_file_of_format_1_opens() {
    let folder = tempfile::tempdir().unwrap();
    let format_1 = r#"PRAGMA application_id = 1932619314; PRAGMA user_version = 1;
        CREATE TABLE records (key TEXT PRIMARY KEY, value TEXT NOT NULL, expires INTEGER) WITHOUT ROWID;
        INSERT INTO records VALUES ('counter:v1:n', '{"value":"42"}', NULL)"#;
    sql(&folder).execute_batch(format_1).unwrap();
    assert_eq!(open(&folder).unwrap().counter("n").await, Ok(Some(42)));
}

#[test]
fn a_file_that_is_not_ours_is_left_alone() {
    let refusal = |folder| format!("{:#}", open(folder).err().unwrap());
    let [later, foreign, text] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    open(&later).unwrap();
    assert_eq!(later.path().join(FILE).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    sql(&later).pragma_update(None, "user_version", 2).unwrap();
    assert!(refusal(&later).contains("a later release"));
    sql(&foreign).execute_batch("CREATE TABLE theirs (a)").unwrap();
    assert!(refusal(&foreign).contains("another program's"));
    std::fs::write(text.path().join(FILE), "imsi,ki,opc\n").unwrap();
    assert!(refusal(&text).contains("not a database"));
    assert_eq!(std::fs::read(text.path().join(FILE)).unwrap(), b"imsi,ki,opc\n");
}

#[tokio::test]
async fn an_expired_record_is_unseen_and_then_swept() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&folder).unwrap();
    let record = Record::default().with("imsi", "1");
    store.put(Table::SESSION.key("live"), record.clone(), Life::For(Duration::from_secs(600))).await.unwrap();
    store.put(Table::SESSION.key("gone"), record, Life::For(Duration::ZERO)).await.unwrap();
    assert!(store.get(&Table::SESSION.key("gone")).await.unwrap().is_none());
    assert!(!open(&folder).unwrap().delete(Table::SESSION.key("gone")).await.unwrap());
    let keys =
        sql(&folder).query_row("SELECT group_concat(key) FROM records", [], |row| row.get::<_, String>(0));
    assert_eq!(keys.unwrap(), "sess:live");
}

#[test]
fn a_sealed_key_opens_only_in_its_own_record() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("key");
    create_key_file(&file).unwrap();
    let (sealer, record) = (Sealer::open(Some(&file)).unwrap(), Record::default().with("ki", "00"));
    let sealed = sealer.seal(&Table::SUBSCRIBER.key(1), record.clone());
    assert!(sealer.unseal(&Table::SUBSCRIBER.key(2), sealed.clone()).is_err());
    assert!(sealed != record && sealer.unseal(&Table::SUBSCRIBER.key(1), sealed) == Ok(record));
}

#[tokio::test]
async fn a_write_waits_for_another_process_while_reads_go_on() {
    let folder = tempfile::tempdir().unwrap();
    let (store, other) = (open(&folder).unwrap(), sql(&folder));
    other
        .execute_batch(
            r#"BEGIN IMMEDIATE; INSERT INTO records VALUES ('counter:v1:n', '{"value":"1"}', NULL)"#,
        )
        .unwrap();
    let meanwhile = async {
        tokio::time::sleep(Duration::from_millis(20)).await;
        assert_eq!(tokio::join!(store.counter("n"), store.counter("n")), (Ok(None), Ok(None)));
        other.execute_batch("COMMIT").unwrap();
    };
    let (written, ()) = tokio::join!(store.update_counter("n", |old| Some(old? + 1)), meanwhile);
    assert_eq!(written, Ok(Some(2)));
}

//! What every store has to do.

use std::time::Duration;

use super::{postgres::Postgres, *};
use crate::postgres::Address;

fn append(head: &str, first: u64, parts: &[&str], obsolete: u64) -> Append {
    let parts = parts.iter().map(|&part| part.into()).collect();
    Append { head: Some(head.into()), first, parts, obsolete: 0..obsolete }
}

fn log(store: &dyn Store, name: &str, first: u64) -> Vec<(u64, String)> {
    let mut parts = Vec::new();
    store
        .read(name, first, &mut |number, part| {
            parts.push((number, String::from_utf8_lossy(part).into()));
            Ok(())
        })
        .unwrap();
    parts
}

fn conforms(store: &dyn Store) {
    assert!(store.open("a").unwrap().is_none());
    let claim = store.create("a", "h0".into(), false).unwrap();
    store.append("a", claim, Append { head: None, ..append("", 0, &["p0", "stray"], 0) }).unwrap();
    assert_eq!(store.list("a", "", 1).unwrap()[0].1, b"h0");
    assert!(matches!(store.create("a", Vec::new(), false), Err(StoreError::Exists)));
    store.append("a", claim, append("h1", 1, &["p1", "p2"], 0)).unwrap();
    assert_eq!(log(store, "a", 1), [(1, "p1".into()), (2, "p2".into())]);
    store.append("a", claim, append("h2", 3, &["p"; 200], 2)).unwrap();
    assert!(log(store, "a", 0).iter().map(|part| part.0).eq(2..203));
    let (stale, (claim, head)) = (claim, store.open("a").unwrap().unwrap());
    assert_eq!(head, b"h2");

    // A stale copy of a session and the one that was loaded after it may share a commit.
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..20 {
                    let result = store.append("a", stale, append("stale", 2, &["stale"], 0));
                    assert!(matches!(result, Err(StoreError::Elsewhere)));
                }
            });
        }
        (0..20).for_each(|_| store.append("a", claim, append("h2", 2, &["p2"], 0)).unwrap());
    });
    assert_eq!(log(store, "a", 2)[0].1, "p2");

    std::thread::scope(|scope| {
        for name in ["b", "b-1", "b_2", "bZ", "c"] {
            scope.spawn(move || {
                let claim = store.create(name, Vec::new(), false).unwrap();
                (0..20).for_each(|number| store.append(name, claim, append(name, number, &[name], 0)).unwrap());
                assert!(log(store, name, 0).into_iter().eq((0..20).map(|number| (number, name.into()))));
            });
        }
    });
    let names = |prefix, after, limit| {
        store.list(prefix, after, limit).unwrap().into_iter().map(|entry| entry.0).collect::<Vec<_>>()
    };
    assert_eq!(names("b", "", 9), ["b", "b-1", "bZ", "b_2"]);
    assert_eq!(
        (names("b", "b", 1), names("b_", "", 9), names("", "b_2", 9)),
        (vec!["b-1".to_owned()], vec!["b_2".to_owned()], vec!["c".to_owned()])
    );

    store.delete("a", claim).unwrap();
    assert!(store.open("a").unwrap().is_none() && log(store, "a", 0).is_empty());
    assert!(matches!(store.append("a", claim, append("h3", 203, &["p"], 0)), Err(StoreError::Elsewhere)));
}

#[test]
fn the_embedded_store_conforms() {
    conforms(&Embedded::at(tempfile::tempdir().unwrap().path()).unwrap());
}

#[test]
fn a_store_of_a_newer_release_is_refused_and_left_alone() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("labeld.redb");
    let transaction = redb::Database::create(&path).unwrap().begin_write().unwrap();
    transaction
        .open_table(redb::TableDefinition::<&str, u32>::new("meta"))
        .unwrap()
        .insert("format", FORMAT + 1)
        .unwrap();
    transaction.commit().unwrap();
    let before = std::fs::read(&path).unwrap();
    assert!(matches!(Embedded::at(directory.path()), Err(StoreError::Newer(_))));
    assert!(std::fs::read(&path).unwrap() == before);
}

#[test]
#[ignore = "needs PostgreSQL: see .ci/with-postgres"]
fn the_postgres_store_conforms_and_fences_an_old_owner() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let url = format!("postgres://labeld@127.0.0.1:{}/postgres", std::env::var("TEST_POSTGRES_PORT").unwrap());
    let join = || {
        runtime
            .block_on(Postgres::join(&Address::new(&url, None).unwrap(), "node".into(), Duration::from_secs(5)))
            .unwrap()
    };
    let (first, second) = (join(), join());
    conforms(&first);
    let claim = first.create("fenced", Vec::new(), false).unwrap();
    assert!(matches!(second.open("fenced"), Err(StoreError::Elsewhere)));
    first.release("fenced", claim);
    second.open("fenced").unwrap().unwrap();
    assert!(matches!(first.append("fenced", claim, append("stale", 0, &["p"], 0)), Err(StoreError::Elsewhere)));
    assert!(log(&second, "fenced", 0).is_empty());
}

//! Files that are whole, damaged, newer or in use.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::{Duration, SystemTime};

use tempfile::TempDir;

use super::*;
use crate::directory::facts::*;

/// One of every kind, in the order of their keys.
fn facts() -> Vec<Entry> {
    let at = |seconds| Moment::from(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds));
    let (ann, anonymous) =
        ("sip:ann@lab".to_owned(), Some("sip:anonymous-1@anonymous.invalid".to_owned()));
    let affiliation = |on_any_client, clients: &[&str]| {
        let clients = clients.iter().map(ToString::to_string).collect();
        Some(AffiliationFact { on_any_client, clients, since: at(1_800_000_000) })
    };
    let alert = AlertFact {
        since: at(1_800_000_001),
        anonymous_id: anonymous.clone(),
        organization: Some("Brigade de Genève".to_owned()),
        location: Some("PGhlcmUvPg==".to_owned()),
    };
    let priority = |is_emergency, anonymous_id, ends| {
        let raised_by = vec![RaiserFact { user: ann.clone(), anonymous_id }];
        Fact::Priority(Some(PriorityFact { is_emergency, raised_by, ends }))
    };
    let table = "[[group]]\nid = \"sip:made@lab\"\nmembers = [\"sip:ann@lab\"]\n".to_owned();
    let facts = [
        ("fire", Fact::Affiliation(ann.clone(), affiliation(false, &["urn:uuid:1", "urn:uuid:2"]))),
        ("fire", Fact::Affiliation("tel:+44".to_owned(), affiliation(true, &[]))),
        ("fire", Fact::Alert(ann.clone(), Some(alert))),
        ("fire", priority(true, anonymous, Some(at(1_800_000_100)))),
        ("gone", Fact::Definition(Some(DefinitionFact::Deleted))),
        ("made", Fact::Definition(Some(DefinitionFact::Toml(table)))),
        ("made", priority(false, None, None)),
    ];
    facts.into_iter().map(|(group, fact)| (format!("sip:{group}@lab"), fact)).collect()
}

fn folder_with(bytes: &[u8]) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join(FILE), bytes).unwrap();
    folder
}

/// What the file holds. If it is refused, it must be as it was.
#[track_caller]
fn read(bytes: &[u8]) -> Result<Vec<Entry>, String> {
    let folder = folder_with(bytes);
    Store::open(folder.path()).map(|(_, entries)| entries).inspect_err(|error| {
        assert!(fs::read(folder.path().join(FILE)).unwrap() == bytes, "it was changed: {error}");
    })
}

/// A file with [`facts`], as a crash and as a stop would leave it.
fn files() -> [Vec<u8>; 2] {
    let folder = TempDir::new().unwrap();
    let (mut store, _) = Store::open(folder.path()).unwrap();
    facts().chunks(4).for_each(|batch| store.write(batch).unwrap());
    let crashed = fs::read(folder.path().join(FILE)).unwrap();
    drop(store);
    [crashed, fs::read(folder.path().join(FILE)).unwrap()]
}

#[test]
fn a_file_of_version_1_gives_every_kind_of_fact() {
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/state-v1.redb.gz");
    let unpacked = Command::new("gzip").args(["-dc", fixture]).output().unwrap();
    assert_eq!(read(&unpacked.stdout), Ok(facts()));
}

#[test]
fn what_was_written_is_there_after_a_crash_and_after_a_stop() {
    assert_eq!(files().map(|file| read(&file)), [Ok(facts()), Ok(facts())]);
}

#[test]
fn a_new_file_is_private_and_an_erased_fact_leaves_no_row() {
    let parent = TempDir::new().unwrap();
    let folder = parent.path().join("a/b");
    let (mut store, entries) = Store::open(&folder).unwrap();
    assert_eq!(entries, []);
    assert_eq!(folder.join(FILE).metadata().unwrap().permissions().mode() & 0o077, 0);
    store.write(&facts()).unwrap();
    let erased: Vec<_> = facts().into_iter().map(|(id, fact)| (id, fact.erased())).collect();
    store.write(&erased[1..]).unwrap();
    drop(store);
    assert_eq!(read(&fs::read(folder.join(FILE)).unwrap()).unwrap(), facts()[..1]);
}

#[test]
fn damage_anywhere_is_refused_or_harmless_and_never_gives_other_facts() {
    for file in files() {
        // The header closely, and then the start of each page that is in use.
        let pages = (4096..file.len()).step_by(4096).filter(|&at| file[at] != 0);
        let places = (0..320).step_by(9).chain(pages.flat_map(|at| [at, at + 5, at + 60]));
        let mut refused = 0;
        for at in places {
            let mut damaged = file.clone();
            damaged[at] ^= 0x55;
            match inspect(&damaged) {
                Ok(entries) => assert_eq!(entries, facts(), "with byte {at} changed"),
                Err(_) => refused += 1,
            }
        }
        assert!(refused > 0);
    }
}

#[test]
fn a_fact_that_makes_no_sense_is_damage() {
    let [_, file] = files();
    for (kind, json) in [("alert", "{"), ("other", "{}")] {
        let folder = folder_with(&file);
        let path = folder.path().join(FILE);
        let database = Database::open(&path).unwrap();
        let transaction = database.begin_write().unwrap();
        transaction.open_table(FACTS).unwrap().insert(("sip:g@lab", kind, ""), json).unwrap();
        transaction.commit().unwrap();
        drop(database);
        assert!(read(&fs::read(path).unwrap()).unwrap_err().contains("is damaged"));
    }
}

#[test]
fn a_regroup_is_read_as_it_was_written() {
    let regroup = RegroupFact {
        preconfigured: "sip:template@lab".to_owned(),
        groups: vec!["sip:fire@lab".to_owned()],
        users: Vec::new(),
        host: Some("sip:controlling@far".to_owned()),
    };
    let entries =
        [("sip:patch@far".to_owned(), Fact::Definition(Some(DefinitionFact::Regroup(regroup))))];
    let folder = TempDir::new().unwrap();
    Store::open(folder.path()).unwrap().0.write(&entries).unwrap();
    assert_eq!(Store::open(folder.path()).unwrap().1, entries);
}

#[test]
fn what_is_known_of_a_served_user_is_read_back_as_it_was_written() {
    use crate::directory::served::*;

    let id = |text| crate::mcptt::identity::Identity::parse(text).unwrap();
    let sources = [
        BindingSource::Client {
            contact: id("sip:ann@[::1]:5071;transport=tcp"),
            first_hop: "sip:proxy.lab".to_owned(),
            path: vec!["<sip:proxy.lab;lr>".to_owned()],
            call_id: "1".to_owned(),
            cseq: 2,
        },
        BindingSource::Core { contact: id("sip:scscf.lab") },
        BindingSource::Settings { entity_tag: "3".to_owned(), answers_manually: Some(true) },
    ];
    let bindings = sources.map(|source| BindingFact {
        identity: id("tel:+44"),
        client_id: Some("urn:uuid:1".to_owned()),
        is_authorised: true,
        ends: Some(SystemTime::UNIX_EPOCH.into()),
        source,
    });
    let (group, owner, clients) =
        (id("sip:fire@lab"), id("sip:cf@lab"), vec!["urn:uuid:1".to_owned()]);
    let memberships = vec![MembershipFact { group, owner, clients, is_settled: false }];
    let served = Fact::Served(Some(ServedFact { bindings: bindings.into(), memberships }));
    let (folder, entries) = (TempDir::new().unwrap(), vec![("sip:ann@lab".to_owned(), served)]);
    Store::open(folder.path()).unwrap().0.write(&entries).unwrap();
    assert_eq!(Store::open(folder.path()).unwrap().1, entries);
}

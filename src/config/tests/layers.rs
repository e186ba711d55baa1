//! Several files, folders, and the environment.

use std::fs;
use std::time::Duration;

use super::{built_in, load, load_folder};
use crate::config::Config;

const GROUP: &str = "[[group]]\nid = 'sip:g@lab'";

#[test]
fn a_later_file_overrides_key_by_key_and_adds_its_groups() {
    let first = "sip = { t1 = 1, strict = true, trusted = ['::1', '::2'] }
                 controlling.resource_priority = { normal = 'a.1', emergency = 'a.2' }
                 group = [{ id = 'sip:h@lab' }]";
    let second = "sip = { t1 = 2, trusted = '::3' }\ncontrolling.resource_priority.normal = 'a.3'";
    let config = load_folder(&[("b.TOML", second), ("a.toml", first), ("c.toml", GROUP)], &[]);
    let config = config.unwrap();
    assert_eq!((config.sip.t1, config.sip.strict), (Duration::from_secs(2), true));
    assert_eq!(config.sip.trusted, ["::3/128".parse().unwrap()]);
    let priority = &config.controlling.resource_priority;
    assert_eq!((&*priority.normal, &*priority.emergency), ("a.3", "a.2"));
    assert_eq!(config.directory.groups().len(), 2);
}

#[test]
fn paths_count_in_the_order_given() {
    let folder = tempfile::tempdir().unwrap();
    let paths = [2, 1].map(|calls| {
        let path = folder.path().join(format!("{calls}.conf"));
        fs::write(&path, format!("limits.calls = {calls}")).unwrap();
        path
    });
    assert_eq!(Config::load_with(&paths, [], None).unwrap().limits.calls, 1);
}

#[test]
fn a_bad_value_is_refused_even_if_it_is_overridden() {
    let error = load_folder(&[("a.toml", "sip.t1 = 0"), ("b.toml", "sip.t1 = 1")], &[]);
    assert_eq!(error.unwrap_err(), "a.toml:1: sip.t1: 0 must be longer than zero");
}

#[test]
fn a_group_in_two_files_is_refused_with_both_places() {
    let files = [("a.toml", GROUP), ("b.toml", "\n[[group]]\nid = 'sip:g@LAB'")];
    assert_eq!(
        load_folder(&files, &[]).unwrap_err(),
        "b.toml:3: group.id: sip:g@lab is already defined as a group at a.toml:2; \
         remove one or change its ID"
    );
}

#[test]
fn a_folder_yields_only_its_visible_toml_files() {
    let others = [("a.toml.bak", "!"), ("._a.toml", "!"), ("notes.txt", "!")];
    assert!(
        load_folder(&others, &[]).unwrap_err().contains("this folder has no *.toml or *.xml file")
    );
    let config = load_folder(&[&others[..], &[("a.toml", GROUP)]].concat(), &[]).unwrap();
    assert_eq!(config.directory.groups().len(), 1);
}

#[test]
fn a_missing_or_huge_file_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.toml");
    let error = || Config::load_with(&[&path], [], None).unwrap_err().to_string();
    assert!(error().contains("a.toml: cannot be read"));
    fs::File::create(&path).unwrap().set_len(65 << 20).unwrap();
    assert!(error().contains("a.toml: this file is larger than 64 MiB"));
}

#[test]
fn variables_override_files() {
    let variables = [
        ("MCPTTD__SIP__LISTEN", "127.0.0.1:1, [::1]:2"),
        ("MCPTTD__SIP__STRICT", "TRUE"),
        ("MCPTTD__LIMITS__CALLS", "7"),
        ("MCPTTD__CONTROLLING__RESOURCE_PRIORITY__IMMINENT_PERIL", "a.1"),
        ("MCPTTD_OTHER", ""),
    ];
    let config = load_folder(&[("a.toml", "sip.listen = '::1'")], &variables).unwrap();
    assert_eq!(config.sip.listen, ["127.0.0.1:1", "[::1]:2"].map(|it| it.parse().unwrap()));
    assert_eq!((config.sip.strict, config.limits.calls), (true, 7));
    assert_eq!(config.controlling.resource_priority.imminent_peril, "a.1");
    assert_eq!(config.listen_origin(1), "MCPTTD__SIP__LISTEN");
}

#[test]
fn an_error_in_a_variable_names_it() {
    for (name, value, cause) in [
        ("MCPTTD__SIP__LISTN", "::1", "did you mean \"listen\"?"),
        ("MCPTTD__LIMITS__CALLS", "true", "expected a whole number"),
        ("MCPTTD__SIP__TRUSTED", " ", "the value is empty"),
        ("MCPTTD__SIP", "x", "expected a table of keys"),
        ("MCPTTD__GROUP__ID", "sip:g@lab", "only in files"),
    ] {
        let error = load_folder(&[("a.toml", "")], &[(name, value)]).unwrap_err();
        assert!(error.starts_with(&format!("{name}: ")) && error.contains(cause), "{error}");
    }
    let twice = [("MCPTTD__SIP__T1", "1"), ("mcpttd__sip__t1", "2")];
    assert!(load_folder(&[("a.toml", "")], &twice).unwrap_err().contains("sets the same key"));
}

#[test]
fn each_listening_address_knows_where_it_was_set() {
    assert_eq!(load("").listen_origin(0), "the default");
    assert_eq!(load("[sip]\nlisten = [\n'::1',\n'::2']").listen_origin(1), "<text>:4");
    assert!(built_in().listen_origin(0).starts_with("<built-in mcpttd.toml>:"));
}

//! Tests through the front door: text, files and variables in; settings or a message out.

mod directory;
mod group_documents;
mod iwf;
mod layers;
mod participating;
mod round_trip;
mod settings;
mod temporary;
mod typing;
mod warnings;

use std::fs;

use super::{Config, EXAMPLE};

#[track_caller]
fn load(text: &str) -> Config {
    Config::from_toml(text).unwrap_or_else(|error| panic!("{error}\nin\n{text}"))
}

#[track_caller]
fn refusal(text: &str) -> String {
    Config::from_toml(text).expect_err(text).to_string()
}

/// Each text is refused with one message, which holds the words next to it.
#[track_caller]
fn assert_refused(cases: &[(&str, &str)]) {
    for (text, words) in cases {
        let message = refusal(text);
        assert!(message.contains(words) && !message.contains('\n'), "{text}\ngave\n{message}");
    }
}

/// Loads a folder with these files in it. An error names them without the folder.
fn load_folder(
    files: &[(&str, impl AsRef<[u8]>)],
    variables: &[(&str, &str)],
) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        fs::write(folder.path().join(name), content).unwrap();
    }
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
    let prefix = format!("{}{}", folder.path().display(), std::path::MAIN_SEPARATOR);
    Config::load_with(&[&folder], variables, None)
        .map_err(|error| error.to_string().replace(&prefix, ""))
}

fn built_in() -> Config {
    Config::load_with(&[""; 0], [], None).unwrap()
}

#[track_caller]
fn assert_same(a: &Config, b: &Config) {
    assert_eq!(a.sip, b.sip);
    assert_eq!(a.tls, b.tls);
    assert_eq!(a.controlling, b.controlling);
    assert_eq!(a.media, b.media);
    assert_eq!(a.limits, b.limits);
    assert_eq!(a.directory.users(), b.directory.users());
    assert_eq!(a.directory.groups(), b.directory.groups());
}

#[test]
fn the_example_loads_the_same_from_files_and_from_the_binary_without_a_warning() {
    let example = built_in();
    assert_same(&example, &load_folder(EXAMPLE, &[]).unwrap());
    assert_eq!((example.directory.users().len(), example.directory.groups().len()), (3, 3));
    assert_eq!(example.warnings(), [""; 0]);
}

#[test]
fn the_settings_in_the_example_are_the_defaults() {
    assert_same(&load(EXAMPLE[0].1), &load(""));
}

#[test]
fn the_example_and_the_manual_have_every_key_and_every_right() {
    let example: String = EXAMPLE.iter().map(|&(_, text)| text).collect();
    let manual = include_str!("../../../docs/configuration.md");
    for key in super::section::key_names() {
        assert!(example.contains(&format!("{key} = ")), "the example lacks {key}");
        assert!(manual.contains(&format!("`{key}`")), "the manual lacks {key}");
    }
    for (right, _) in crate::directory::Right::NAMES {
        assert!(example.contains(right) && manual.contains(right), "{right}");
    }
}

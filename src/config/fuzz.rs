//! The fuzz target for configuration files and group documents. It reads no file.

use super::input::{Node, Value, document, encoding, group_document};
use super::{Config, EXAMPLE, group_from_json, group_from_toml, group_to_json, group_to_toml};
use super::{error::ConfigError, section};

pub(crate) fn check(input: &[u8]) {
    if let Ok(layer) = document::parse("fuzz.toml", &encoding::decode(input)).map_err(check_error)
        && !names_a_file(&layer)
    {
        // Secrets are not printed, and what needs one does not load without it.
        let has_secrets = has_key(&layer, &["token", "password"]);
        match section::resolve(&[layer], &[], None) {
            Ok(config) => check_config(&config, has_secrets),
            Err(error) => check_error(error),
        }
    }
    let documents = group_document::parse("fuzz.xml", input, None);
    match documents.and_then(|document| section::resolve(&[], &[document], None)) {
        Ok(config) => check_config(&config, false),
        Err(error) => check_error(error),
    }
    match serde_json::from_slice(input).map(|json| group_from_json(&json)) {
        Ok(Ok((group, _))) => {
            assert_eq!(group_from_toml(&group_to_toml(&group)).ok().as_ref(), Some(&group));
            assert_eq!(group_from_json(&group_to_json(&group)).ok().map(|it| it.0), Some(group));
        }
        Ok(Err(error)) => check_error(error),
        Err(_) => {}
    }
}

/// This is the one key whose file is read with the configuration. The others wait for the start.
fn names_a_file(layer: &Node) -> bool {
    has_key(layer, &["token_key"])
}

fn has_key(node: &Node, keys: &[&str]) -> bool {
    match &node.value {
        Value::Table(entries) => {
            entries.iter().any(|(key, node)| keys.contains(&&**key) || has_key(node, keys))
        }
        Value::List(items) => items.iter().any(|node| has_key(node, keys)),
        _ => false,
    }
}

fn check_error(error: ConfigError) {
    let text = error.to_string();
    assert!(!text.is_empty() && !text.contains(|c: char| c.is_control() && c != '\n'), "{text:?}");
}

fn check_config(config: &Config, has_secrets: bool) {
    let (printed, _) = (config.to_toml(), config.warnings());
    match Config::from_toml(&printed) {
        Ok(again) => assert_eq!(again.to_toml(), printed),
        Err(error) => assert!(has_secrets, "{error}\nin\n{printed}"),
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    // Without their comments, and once more with the samples in those switched on.
    let is_setting = |line: &&str| {
        let key = line.split_once(" = ").map(|(key, _)| key).filter(|key| !key.contains(' '));
        line.starts_with(['[', ']']) || line.starts_with("  ") || key.is_some()
    };
    let examples = EXAMPLE.iter().flat_map(|(_, text)| {
        ["\n", "# "].map(|mark| {
            let lines = text.lines().map(|line| line.trim_start_matches(mark)).filter(is_setting);
            let lines = lines.filter(|line| !line.starts_with("token_key"));
            let bare = lines.map(|line| line.split(" # ").next().unwrap_or_default().trim());
            bare.collect::<Vec<_>>().join("\n").into_bytes()
        })
    });
    let others = [
        include_str!("../../tests/data/fire.xml"),
        r#"{"id": "sip:g@h", "hang_time": 1.5, "members": ["tel:1", {"id": "sip:u@h", "priority": 9}]}"#,
        "[participating]\n[http]\n[iwf]\n[[user]]\nid = 'sip:u@h'\niwf = true\n[[partner]]\npsi = 'sip:p@i'\n\
         groups = ['sip:c@i']\n[[group]]\nid = 'sip:t@h'\nconstituents = ['sip:c@i']\nhang_time = 'PT1M'",
    ];
    let in_utf16 = "\u{feff}[sip]\r\nt1 = '1s'".encode_utf16().flat_map(u16::to_le_bytes).collect();
    examples.chain(others.map(Vec::from)).chain([in_utf16]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_input_that_names_a_file_is_seen_however_it_spells_the_key() {
        for text in
            ["[participating]\nToken_Key = 'a'", r#"participating = { " token\u005fkey" = 'a' }"#]
        {
            assert!(names_a_file(&document::parse("", text).unwrap()), "{text}");
        }
    }
}

//! Files as people type them and as their editors save them.

use super::{assert_refused, assert_same, load, load_folder};

const CLEAN: &str = "# Équipe de nuit
[[group]]
id = \"sip:sécurité@lab.test\"
on_required_timeout = \"abandon\"
max_duration = \"infinite\"
[[group.members]]
id = \"sip:Zoé@lab.test\"
required = true
deny = [\"private-call\"]
";

fn utf_16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encoding_and_line_ends_make_no_difference() {
    for line_end in ["\n", "\r\n", "\r"] {
        let text = CLEAN.replace('\n', line_end);
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.clone().into_bytes(),
            marked.clone().into_bytes(),
            utf_16(&text, u16::to_le_bytes),
            utf_16(&text, u16::to_be_bytes),
            utf_16(&marked, u16::to_le_bytes),
            utf_16(&marked, u16::to_be_bytes),
            encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
        ] {
            assert_same(&load_folder(&[("a.toml", bytes)], &[]).unwrap(), &load(CLEAN));
        }
    }
}

#[test]
fn stray_spaces_and_the_case_of_keywords_and_hosts_make_no_difference() {
    let typed = "[[ Group ]]
        ID\u{a0}=\u{a0}\" SIP: sécurité @ LAB.test\u{a0}\"
        \"On_Required_Timeout \" = 'Abandon '\u{200b}
        \tmax_duration = 'INFINITE'
        \u{feff}[[GROUP.Members]]
        id = 'sip:Zoé@Lab.Test'
        Required = TRUE
        deny = [' Private-Call ']";
    assert_same(&load(typed), &load(CLEAN));
}

#[test]
fn the_case_of_a_user_part_does_make_a_difference() {
    let config = load("group = [{ id = 'sip:g@lab' }, { id = 'sip:G@lab' }]");
    assert_eq!(config.directory.groups().len(), 2);
}

#[test]
fn a_key_set_twice_is_refused_whatever_its_case() {
    assert_refused(&[
        ("[sip]\nt1 = 1\nT1 = 2", "<text>:3: not valid TOML at `T1 = 2`: duplicate key"),
        ("[sip]\nt1 = 1\n'T1' = 2", "<text>:3: sip.t1: already set at <text>:2"),
    ]);
}

#[test]
fn a_syntax_error_shows_its_line() {
    assert_refused(&[
        ("[sip]\r\n\r\nt1 = 5s\r\n", "<text>:3: not valid TOML at `t1 = 5s`"),
        ("[sip]\ndomain = “lab”", "needs straight quotes"),
        ("[sip]\nlisten = ['::1'\n\n", "<text>:2: "),
    ]);
}

#[test]
fn bytes_in_no_one_encoding_are_refused_with_their_line() {
    let cut_short = &utf_16("\u{feff}#\na", u16::to_le_bytes)[..7];
    for (bytes, start) in [
        (&b"# \xc3\xa9\ngroup.id = 'sip:\xe9@lab'"[..], "a.toml:2: "),
        (b"#\n#\ngroup.id = 'sip:\x81@lab'", "a.toml:3: "),
        ("group.id = 'sip:zo\u{fffd}@lab'".as_bytes(), "a.toml:1: "),
        (cut_short, "a.toml:2: "),
        (b"\xff\xfe\0\0#\0\0\0", "a.toml:1: "),
    ] {
        let error = load_folder(&[("a.toml", bytes)], &[]).unwrap_err();
        assert!(error.starts_with(start) && error.ends_with("save the file as UTF-8"), "{error}");
    }
}

#[test]
fn a_comment_may_be_in_any_code_page() {
    let comment = encoding_rs::SHIFT_JIS.encode("# 消防、救急\n").0;
    let bytes = [&comment, CLEAN.as_bytes()].concat();
    assert_same(&load_folder(&[("a.toml", bytes)], &[]).unwrap(), &load(CLEAN));
}

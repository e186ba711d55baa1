//! XML group documents, and the settings of the server that they may come from.

use proptest::prelude::*;

use super::{Config, assert_refused, assert_same, load, load_folder};
use crate::directory::{Group, Right};

const FIRE: &str = include_str!("../../../tests/data/fire.xml");
const FIRE_AS_TOML: &str = r#"
    [[group]]
    id = "sip:fire@example.org"
    max_participants = 12
    min_affiliated = 2
    required_timeout = "25s"
    on_required_timeout = "abandon"
    max_duration = "2h"
    hang_time = "45s"
    codecs = ["AMR-WB", "PCMA"]
    audio_cut_in = true
    members = [
      { id = "sip:alice@example.org", priority = 200 },
      { id = "sip:bob@example.org", required = true, affiliation_required = true },
      { id = "sip:zo%C3%A9@example.net", receive_only = true, deny = ["initiate", "emergency-call", "imminent-peril-call"] },
    ]"#;

fn read(xml: impl AsRef<[u8]>) -> Result<Config, String> {
    load_folder(&[("g.xml", xml)], &[])
}

fn document(content: &str) -> String {
    format!(
        "<group xmlns='urn:oma:xml:poc:list-service'>\n\
         <list-service uri='sip:g@lab'>\n{content}</list-service></group>"
    )
}

#[track_caller]
fn group(content: &str) -> Group {
    Group::clone(&read(document(content)).unwrap().directory.groups()[0])
}

/// Without those about members who cannot be reached.
fn warnings(xml: &str) -> Vec<String> {
    read(xml).unwrap().ignored
}

fn fire_with(elements: &str) -> String {
    FIRE.replace("</list-service>", &format!("{elements}</list-service>"))
}

#[test]
fn every_element_has_its_key_and_what_check_prints_loads_back() {
    let config = read(FIRE).unwrap();
    assert_same(&config, &load(FIRE_AS_TOML));
    assert_same(&config, &load(&config.to_toml()));
    assert_eq!(config.ignored, [""; 0]);
}

#[test]
fn what_is_absent_has_the_default_of_the_standard() {
    let member = "<list><entry uri='sip:a@lab'/></list>";
    let denied = "['initiate', 'join', 'conference-state', 'emergency-call', 'imminent-peril-call', 'emergency-alert']";
    let prearranged = "min_to_start = 0\nrequired_timeout = 'infinite'\nmax_duration = 'infinite'";
    for (content, keys) in
        [("", "kind = 'chat'"), ("<invite-members>1</invite-members>", prearranged)]
    {
        let toml = format!(
            "[[group]]\nid = 'sip:g@lab'\n{keys}\nmembers = {{ id = 'sip:a@lab', deny = {denied} }}"
        );
        assert_eq!(group(&format!("{member}{content}")), *load(&toml).directory.groups()[0]);
    }
}

#[test]
fn one_key_leaves_the_members_of_documents_to_affiliate_themselves() {
    let toml = "controlling.document_members_affiliated = false\n[[group]]\nid = 'sip:t@lab'\nmembers = 'sip:a@lab'";
    let config = load_folder(&[("a.xml", FIRE), ("b.toml", toml)], &[]).unwrap();
    let count = |group: &Group| group.members.iter().filter(|member| member.affiliated).count();
    assert_eq!(config.directory.groups().iter().map(|it| count(it)).collect::<Vec<_>>(), [1, 0]);
}

#[test]
fn usual_encodings_and_spellings_make_no_difference() {
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let declaring = |label| FIRE.replace("UTF-8", label);
    let with_mark = format!("\u{feff}{}", declaring("UTF-16"));
    let in_code_page =
        |text: &str, page: &'static encoding_rs::Encoding| page.encode(text).0.to_vec();
    let variants: [Vec<u8>; _] = [
        with_mark.clone().into(),
        utf16(&with_mark, u16::to_le_bytes),
        utf16(&with_mark, u16::to_be_bytes),
        utf16(FIRE, u16::to_le_bytes),
        utf16(FIRE, u16::to_be_bytes),
        declaring("ISO-8859-1").into(),
        in_code_page(FIRE, encoding_rs::WINDOWS_1252),
        in_code_page(&declaring("macintosh"), encoding_rs::MACINTOSH),
        format!("\r\n {}\u{1a}", FIRE.replace('\n', " \r\n")).into(),
        FIRE.replace('\n', "\r").into(),
        FIRE.replace(">true<", ">\n\u{a0}True <").replace("\"sip:", "\" sip: ").into(),
        FIRE.replace("gi:", "x:")
            .replace(":gi=", ":x=")
            .replace("PT45S", "P0Y0M0DT0H0M45.0S")
            .into(),
        FIRE.replace(
            "<gi:user-priority>200</gi:user-priority>",
            "<gi:anyExt><gi:user-priority><![CDATA[200]]></gi:user-priority></gi:anyExt>",
        )
        .into(),
    ];
    for variant in variants {
        assert_same(&read(variant).unwrap(), &load(FIRE_AS_TOML));
    }
}

/// Who of four members may join under these rules, each given by its conditions.
fn may_join(conditions: &[&str]) -> String {
    let rule = |it| {
        format!(
            "<rule><conditions>{it}</conditions><actions><join-handling>true</join-handling></actions></rule>"
        )
    };
    let rules: String = conditions.iter().map(rule).collect();
    let refusing = "<rule><actions><join-handling>false</join-handling></actions></rule>";
    let entries =
        ["sip:a@one", "sip:b@one", "sip:c@two", "tel:+4"].map(|it| format!("<entry uri='{it}'/>"));
    let group =
        group(&format!("<list>{}</list><ruleset>{rules}{refusing}</ruleset>", entries.concat()));
    let allowed = group.members.iter().zip("abcd".chars());
    allowed
        .filter(|(member, _)| !member.denied.contains(Right::Join))
        .map(|(_, name)| name)
        .collect()
}

#[test]
fn a_right_holds_if_all_conditions_of_any_rule_that_grants_it_do() {
    const A: &str = "<identity><one id='sip:%61@ONE'/><one id='sip:stranger@one'/></identity>";
    const TWO: &str = "<identity><many domain='TWO'/></identity>";
    for (conditions, allowed) in [
        (&[][..], ""),
        (&[""], "abcd"),
        (&["<is-list-member/>"], "abcd"),
        (&[A], "a"),
        (&[A, TWO], "ac"),
        (&[&format!("{A}{TWO}")], ""),
        (&[&format!("<is-list-member/>{TWO}")], "c"),
        (&["<identity/>"], ""),
        (&["<identity><many/></identity>"], "abcd"),
        (&["<identity><one id='tel:+4'/><many domain='two'/></identity>"], "cd"),
        (
            &["<identity><many><except id='sip:a@one'/><except domain='two'/></many></identity>"],
            "bd",
        ),
        (&["<is-list-member/><sphere value='work'/>", A], "a"),
    ] {
        assert_eq!(may_join(conditions), allowed, "{conditions:?}");
    }
}

#[test]
fn what_a_document_asks_for_in_vain_is_said_with_its_line() {
    let services = |medium| {
        format!(
            "<gi:supported-services><gi:service enabler='urn:urn-7:3gpp-service.ims.icsi.mcptt'><gi:group-media><gi:{medium}/></gi:group-media></gi:service></gi:supported-services>"
        )
    };
    for (xml, words) in [
        (FIRE.replace("media>false", "media>true"), ":6: sip:fire@example.org asks for protection"),
        (FIRE.replace("protect-floor-control-signalling", "owner"), "say false in <protect-floor"),
        (FIRE.replace("on-network-maximum-duration", "owner"), "no time limit"),
        (FIRE.replace(">abandon<", ">maybe<"), "counts as abandon"),
        (FIRE.replace("<is-list-member/>", "<cp:validity/>"), ":21: the condition <validity>"),
        (FIRE.replace("hang-timer", "hang-time"), ":44: <on-network-hang-time> is not supported"),
        (FIRE.replace("</list>", "<external/></list>"), ":18: <external> is not supported"),
        (
            fire_with("<gi:multi-talker-control>true</gi:multi-talker-control>"),
            "<multi-talker-control>",
        ),
        (fire_with("<gi:on-network-temporary/>"), "<on-network-temporary>"),
        (fire_with("<on-network-disabled xmlns='x'/>"), "<on-network-disabled xmlns=\"x\">"),
        (fire_with(&services("mcvideo-video-media")), "nobody may call it"),
    ] {
        let warnings = warnings(&xml);
        assert!(warnings.len() == 1 && warnings[0].contains(words), "{words}: {warnings:?}");
    }
    assert!(warnings(&document("")).concat().contains("no rule that lets anyone"));
    let harmless =
        "<gi:multi-talker-control>false</gi:multi-talker-control><gi:off-network-hang-timer/>";
    assert_eq!(warnings(&fire_with(&(services("mcptt-speech") + harmless))), [""; 0]);
}

#[test]
fn a_flag_counts_by_being_there_unless_it_says_false() {
    assert!(group("<on-network-disabled/>").disabled);
    let template = "<preconfigured-group-use-only>1</preconfigured-group-use-only>";
    assert!(group(template).preconfigured_only);
    assert!(!group("<on-network-disabled>false</on-network-disabled>").disabled);
}

#[test]
fn an_error_names_the_file_the_line_and_the_cause() {
    for (old, new, message) in [
        (">200<", ">256<", "11: user-priority: expected a whole number from 0 to 255"),
        ("PT45S", "45", "44: on-network-hang-timer: expected a duration such as \"PT30S\""),
        ("PT2H", "PT0S", "43: on-network-maximum-duration: \"PT0S\" must be longer than zero"),
        ("handling>true", "handling>yes", "23: join-handling: expected true or false"),
        ("<entry uri=\"sip:bob", "<entry url=\"sip:bob", "13: entry: the attribute uri is missing"),
        ("sip:bob@", "bob@", "13: entry: \"bob@example.org\" is not valid"),
        ("zoé", "zo\u{fffd}", "17: entry: the attribute uri is not text"),
        (
            "sip:bob@",
            "sip:alice@",
            "13: group.members: sip:alice@example.org is already listed at g.xml:9",
        ),
        (">12<", ">1<", "38: group.max_participants: 1 is too few"),
        ("PCMA", "G 711", "45: preferred-voice-encodings: expected the name of a codec"),
        ("</list>", "</list>\n<list/>", "19: list: already given at g.xml:8"),
        ("</list>", "</lists>", "18: not valid XML"),
        ("</group>", "", "49: not valid XML"),
        ("<group ", "<!DOCTYPE group><group ", "2: not valid XML: it has a DTD"),
        ("poc:list-service", "poc", "2: not a group document"),
        ("list-service uri", "list-service id", "6: list-service: the attribute uri is missing"),
    ] {
        let error = read(FIRE.replace(old, new)).unwrap_err();
        assert!(error.starts_with(&format!("g.xml:{message}")), "{new}: {error}");
    }
    let unknown = read(b"<?xml version='1.0' encoding='IBM850'?><group>\x82</group>").unwrap_err();
    assert!(unknown.contains("\"IBM850\" is not known"), "{unknown}");
}

#[test]
fn a_group_defined_twice_names_both_places() {
    for (name, other, place) in [("a.toml", FIRE_AS_TOML, "a.toml:3"), ("a.xml", FIRE, "a.xml:6")] {
        let error = load_folder(&[(name, other), ("b.xml", FIRE)], &[]).unwrap_err();
        assert!(error.starts_with("b.xml:6:") && error.contains(place), "{error}");
    }
}

#[test]
fn ten_thousand_members_with_a_rule_each_load() {
    let (entries, rules): (String, String) = (0..10_000)
        .map(|it| {
            let actions = format!("<actions><join-handling>{}</join-handling></actions>", it % 2);
            let conditions =
                format!("<conditions><identity><one id='sip:{it}@lab'/></identity></conditions>");
            (
                format!("<entry uri='sip:{it}@lab'/>\n"),
                format!("<rule>{conditions}{actions}</rule>\n"),
            )
        })
        .unzip();
    let group = group(&format!("<list>{entries}</list><ruleset>{rules}</ruleset>"));
    assert_eq!(group.members.iter().filter(|it| !it.denied.contains(Right::Join)).count(), 5000);
}

#[test]
fn the_gms_needs_a_plain_url_and_its_token_is_never_printed() {
    assert_refused(&[
        ("[gms]", "<text>:1: gms.xcap_root: missing"),
        ("gms.xcap_root = 'gms.test:8080'", "expected an http: or https: URL"),
        ("gms.xcap_root = 'http://a:b@gms.test'", "must not hold a user or a password"),
        ("gms.xcap_root = 'http://gms.test/?a'", "query"),
    ]);
    for (root, warnings) in
        [("http://gms.test/x/", 1), ("https://gms.test", 0), ("http://[::1]", 0)]
    {
        let config = load(&format!("[gms]\nxcap_root = '{root}'\ntoken = 'hush'"));
        assert_eq!(config.warnings().len(), warnings, "{root}");
        assert!(!format!("{}{config:?}", config.to_toml()).contains("hush"));
    }
}

proptest! {
    #[test]
    fn a_document_with_a_piece_cut_out_loads_or_gives_a_place(start in 0..FIRE.len(), length in 1..60_usize) {
        let mut bytes = FIRE.as_bytes().to_vec();
        bytes.drain(start..FIRE.len().min(start + length));
        match read(bytes) {
            Ok(config) => prop_assert_eq!(config.directory.groups().len(), 1),
            Err(error) => prop_assert!(error.starts_with("g.xml:"), "{}", error),
        }
    }
}

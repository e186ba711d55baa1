//! What `mcpttd call` says to a wrong command line, script or file. It opens no socket for any of them.

use std::fs;

use crate::support::{Call, Sounds};

#[test]
fn a_wrong_step_or_file_is_named_with_its_cause_before_anything_is_sent() {
    let sounds = Sounds::new();
    let (awb, wav) = (
        fs::read(sounds.path("speech.awb")).unwrap(),
        fs::read(sounds.path("speech.wav")).unwrap(),
    );
    let mut stereo = wav.clone();
    (stereo[22], stereo[29], stereo[28], stereo[32]) = (2, 0x7d, 0, 4);
    for (name, content) in [
        ("cut.awb", &awb[..12]),
        ("empty.awb", &awb[..9]),
        ("narrow.amr", b"#!AMR\n"),
        ("stereo.wav", &stereo),
        ("steps", "\u{feff}# A comment.\r\n\r\ntalk speech.awb\r\npres\r\n".as_bytes()),
    ] {
        fs::write(sounds.path(name), content).unwrap();
    }
    for (options, script, why) in [
        ("fire --play @cut.awb", "", "cut.awb: frame 1 is cut short"),
        ("fire --play @empty.awb", "", "it holds no sound"),
        ("fire --play @narrow.amr", "", "neither a WAV file nor a single-channel AMR-WB file"),
        ("fire --play @stereo.wav", "", "it must be 16-bit PCM, mono, at 8000 Hz"),
        ("fire --play @speech.wav --record @heard.awb", "", "cannot be mixed"),
        ("--record @heard.mp3", "", "must end in .awb or .wav"),
        ("--user bob --record @heard.awb", "", "put {user} in the name"),
        ("--user sip:alice@EXAMPLE.org", "", "is given twice"),
        ("bob --private --imminent-peril", "", "imminent peril"),
        ("--emergency", "", "need a TARGET"),
        ("--server tel:+1", "", "--server: "),
        ("--token x", "", "--token goes with --register"),
        ("--script @steps", "", "steps:4: pres: unrecognized step 'pres'"),
        ("", "bob: press", "no --user is sip:bob@example.org"),
        ("", "expect taken talker=bob", "`talker=bob` is not NAME=VALUE"),
        ("", "expect grant", "invalid value 'grant'"),
        ("", "wait soon", "expected a time such as"),
        ("", "upgrade", "give --emergency or --imminent-peril"),
        ("", "call 'fire", "a quote is not closed"),
    ] {
        let mut call = Call::start(&sounds.at(&format!("--user alice {options}")), script);
        assert_eq!(call.process.wait().code(), Some(2), "{options} {script}");
        let said = call.process.read("stderr");
        assert!(said.contains(why) && call.events().is_empty(), "{options} {script}: {said}");
    }
    assert!(!sounds.path("heard.awb").exists());
}

#[test]
fn options_that_exclude_each_other_are_wrong_usage() {
    for options in [
        "",
        "--user alice fire --chat --private",
        "--user alice fire --alert",
        "--user alice fire --do press",
    ] {
        assert_eq!(Call::start(options, "").process.wait().code(), Some(2), "{options}");
    }
}

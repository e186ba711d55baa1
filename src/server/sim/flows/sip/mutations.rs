//! Damaged and made-up messages, for the parser alone and for the whole server.

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::*;
use crate::fuzz::sip::check_reading;
use crate::sip::Transport;

/// What means something to one of the readers.
const SPLINTERS: &[&str] = &[
    "\r\n",
    "\r\n ",
    "\r\n\r\n",
    "\n",
    "\r",
    " ",
    "\t",
    "\0",
    "é",
    "\"",
    "\\",
    "<",
    ">",
    ";",
    ",",
    ":",
    "=",
    "@",
    "%",
    "?",
    "/",
    "[",
    "]",
    "&",
    "-",
    "0",
    "4294967295",
    "99999999999999999999",
    ";tag=",
    "\r\n--b\r\n",
    "&#0;",
    "true",
];

#[derive(Debug, Clone)]
enum Edit {
    Insert(&'static str),
    Overwrite(u8),
    Delete(usize),
    DeleteLine,
    RepeatLine,
    Truncate,
}

fn edits() -> impl Strategy<Value = Vec<(Index, Edit)>> {
    let edit = prop_oneof![
        6 => select(SPLINTERS).prop_map(Edit::Insert),
        3 => any::<u8>().prop_map(Edit::Overwrite),
        3 => (1..12usize).prop_map(Edit::Delete),
        3 => Just(Edit::DeleteLine),
        3 => Just(Edit::RepeatLine),
        1 => Just(Edit::Truncate),
    ];
    prop::collection::vec((any::<Index>(), edit), 1..4)
}

/// Content-Length is left out, so that damage to a datagram's body is not caught by that alone.
fn mutated(raw: &str, edits: &[(Index, Edit)]) -> Vec<u8> {
    let mut bytes = raw.replace("Content-Length", "Was-Length").into_bytes();
    for (index, edit) in edits {
        let (len, at) = (bytes.len(), index.index(bytes.len() + 1));
        let start = memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
        let line = start..memchr::memchr(b'\n', &bytes[at..]).map_or(len, |end| at + end + 1);
        let (range, new) = match *edit {
            Edit::Insert(text) => (at..at, text.into()),
            Edit::Overwrite(byte) => (at..len.min(at + 1), vec![byte]),
            Edit::Delete(count) => (at..len.min(at + count), Vec::new()),
            Edit::DeleteLine => (line, Vec::new()),
            Edit::RepeatLine => (start..start, bytes[line].to_vec()),
            Edit::Truncate => (at..len, Vec::new()),
        };
        bytes.splice(range, new);
    }
    bytes
}

const REQUEST: &str = "INVITE sip:a@[::1]:5060;x=%41 SIP/2.0\r\n\
    Via: SIP/2.0/UDP h.test:1;rport;branch=z9hG4bK1, SIP/2.0/TCP [::2];received=::3;q=\"a,b\"\r\n\
    f: \"A \\\" B\" <tel:+1-2;ext=3>;tag=1\r\nt: sip:b@h.test\r\ni: c@d\r\nCSeq: 1 INVITE\r\n\
    m: <sip:a@h.test?x=y>;+t=\"<u>\"\r\nMax-Forwards: 70\r\nc: multipart/mixed;boundary=\"b\"\r\n\r\n\
    --b\r\nc: a/b\r\n\r\nc\r\n--b--";

fn made_up_message() -> impl Strategy<Value = String> {
    let start = "(OPTIONS|ACK|X|SIP/2.0) (sip:a|sip:a@b;c|tel:1|200|x) SIP/[23].0";
    let rest = r#"( |;|,|=|"|\\|<|>|\r\n |;tag|;tag=1|;branch=z9hG4bK1|;rport|;a="b"|é){0,3}"#;
    let headers = ["v: SIP/2.0/UDP h", "f: <sip:a>", "t: sip:b", "i: c", "CSeq: 1 OPTIONS", "l: 0"];
    let tail = move || prop_oneof![3 => Just(String::new()), 1 => rest];
    (start, prop::array::uniform6(tail())).prop_map(move |(start, tails)| {
        let lines = headers.iter().zip(tails).map(|(header, tail)| format!("{header}{tail}\r\n"));
        format!("{start}\r\n{}\r\n", lines.collect::<String>())
    })
}

const PUBLICATION: &str = r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:fire@example.org"><tuple id="sip:erin@example.org"><status><m:affiliation client="urn:uuid:1"/></status></tuple><m:p-id>1</m:p-id></presence>"#;

/// What may be sent while Alice and Bob are in a call, and Erin is invited to it.
const MESSAGES: [fn(&Lab, &Dialog, &Dialog) -> Draft; 12] = [
    |lab, _, _| {
        lab.user("erin")
            .call("fire")
            .emergency(true)
            .info("mc-org", "Fire")
            .info("mcptt-client-id", "urn:uuid:1")
    },
    |lab, alice, _| lab.user("erin").call("fire").to(&alice.target()).header("Privacy: id"),
    |lab, _, _| lab.user("carol").chat("chat").header("Session-Expires: 90;refresher=uas"),
    |lab, _, _| lab.user("carol").call_user("dave").header("Require: 100rel"),
    |lab, _, _| lab.user("erin").about("fire", "MESSAGE").info("alert-ind", true),
    |_, alice, _| {
        alice
            .user
            .about("fire", "SUBSCRIBE")
            .to(&alice.target())
            .header("Event: conference")
            .header("Expires: 60")
    },
    |lab, _, _| {
        let publish = lab.user("erin").about("fire", "PUBLISH").header("Event: presence");
        publish.header("Expires: 4294967295").part("application/pidf+xml", PUBLICATION)
    },
    |_, alice, _| alice.reinvite().imminent_peril(),
    |_, alice, _| alice.request("UPDATE").sdp("mc_priority=3;mc_implicit_request"),
    |_, alice, _| alice.request("BYE"),
    |_, _, erin| erin.respond(200).header("Record-Route: <sip:127.0.0.1:5075;lr>").header("x: 90"),
    |_, _, erin| erin.respond(183).header("Require: 100rel").header("RSeq: 1").sdp("mc_queueing"),
];

/// Returns the log. The end of every flow checks for panics, for anything left, and that our XML is valid.
fn send_during_a_call(messages: &[(usize, Vec<(Index, Edit)>)]) -> String {
    let mut log = String::new();
    Setup::fire(r#"members = ["alice", "bob", "erin"]"#).group("chat", CHAT).run_lossless(|lab| {
        let [erin, ..] = lab.users(["erin", "carol", "dave"]);
        let (alice, _) = call_with(lab, ["bob"]);
        let erin = erin.invited();
        for (kind, edits) in messages {
            alice.user.send_raw(mutated(&MESSAGES[*kind](lab, &alice, &erin).render(), edits));
        }
        log = lab.log();
        lab.wait(4000.0);
        lab.network().peers.values_mut().for_each(|peer| peer.inbox.clear());
    });
    log
}

#[test]
fn the_messages_to_be_damaged_are_sound_to_begin_with() {
    for kind in 0..MESSAGES.len() {
        let log = send_during_a_call(&[(kind, Vec::new())]);
        assert!(!log.contains("WARN"), "{log}");
    }
}

proptest! {
    #[test]
    fn a_damaged_message_is_read_or_refused_and_its_response_is_well_formed(
        edits in prop::collection::vec(edits(), 16),
        transport in select(&[Transport::Udp, Transport::Tcp][..]),
    ) {
        edits.iter().for_each(|edits| check_reading(mutated(REQUEST, edits).into(), transport));
    }

    #[test]
    fn a_made_up_message_is_read_or_refused_and_its_response_is_well_formed(
        messages in prop::collection::vec(made_up_message(), 16),
        noise in prop::collection::vec(any::<u8>(), 0..200),
    ) {
        for bytes in messages.into_iter().map(String::into_bytes).chain([noise]) {
            check_reading(bytes.into(), Transport::Udp);
        }
    }

    #[test]
    fn damaged_mcptt_messages_make_no_actor_panic_and_leave_nothing_behind(
        messages in prop::collection::vec((0..MESSAGES.len(), edits()), 1..12),
    ) {
        send_during_a_call(&messages);
    }
}

//! However the headers of a request are spelt, it means the same (RFC 3261 7.3).

use proptest::prelude::*;

use super::*;
use crate::sip::flow::Flow;

const COMPACT: [(&str, &str); 10] = [
    ("Via", "v"),
    ("From", "f"),
    ("To", "t"),
    ("Call-ID", "i"),
    ("Contact", "m"),
    ("Content-Length", "l"),
    ("Content-Type", "c"),
    ("Accept-Contact", "a"),
    ("Supported", "k"),
    ("Session-Expires", "x"),
];
const GAPS: [&str; 6] = ["", " ", "\t", "   ", "\r\n ", " \r\n\t "];

/// Spells a message as a run of choices says. All zeros change the least.
struct Speller<I>(I);

impl<I: Iterator<Item = usize>> Speller<I> {
    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.0.next().unwrap_or_default() % options.len()].clone()
    }

    fn message(&mut self, raw: &str) -> String {
        let (head, body) = raw.split_once("\r\n\r\n").unwrap();
        let mut lines = head.split("\r\n");
        let (mut out, mut last) = (lines.next().unwrap().to_owned(), "");
        for (name, value) in lines.map(|line| line.split_once(": ").unwrap()) {
            if std::mem::replace(&mut last, name) == name && self.pick(&[false, true]) {
                out.push(',');
            } else {
                out += &format!("\r\n{}{}:", self.name(name), self.pick(&GAPS[..4]));
            }
            out += &format!("{}{}{}", self.pick(&GAPS), self.value(value), self.pick(&GAPS[..4]));
        }
        format!("{out}\r\n\r\n{body}")
    }

    fn name(&mut self, name: &str) -> String {
        let compact =
            COMPACT.iter().find(|(long, _)| *long == name).map_or(name, |(_, short)| short);
        let name = self.pick(&[name, compact]);
        self.pick(&[name.to_owned(), name.to_lowercase(), name.to_uppercase()])
    }

    /// White space may surround each separator outside a URI or a quoted string.
    fn value(&mut self, value: &str) -> String {
        let mut is_inside = false;
        let spell = |c: char| {
            is_inside ^= "<>\"".contains(c);
            match c {
                ';' | ',' | '=' | '/' | ':' if !is_inside => {
                    format!("{}{c}{}", self.pick(&GAPS), self.pick(&GAPS))
                }
                ' ' if !is_inside => self.pick(&GAPS[1..]).to_owned(),
                _ => c.to_string(),
            }
        };
        value.chars().map(spell).collect()
    }
}

/// Plays a call whose INVITE is spelt by these choices. Returns all that the server has sent,
/// without the white space that it repeats from the INVITE.
fn call_spelt(choices: &[usize]) -> Vec<(Flow, String)> {
    let mut sent = Vec::new();
    Setup::pair().set("sip", "strict = true").run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let invite = (alice.call("fire").replace("From: ", "From: \"Alice, A.\" "))
            .replace("\r\nMax-", "\r\nVia: SIP/2.0/TCP ue.test;branch=z9hG4bKue\r\nMax-")
            .header("Record-Route: <sip:127.0.0.1:5071;lr>")
            .header("Record-Route: <sip:far.test;lr>")
            .header("Accept: text/plain, application/sdp;q=0.5")
            .header("Session-Expires: 600;refresher=uas")
            .header("Require: timer");
        alice.send_raw(Speller(choices.iter().copied()).message(&invite.render()));
        bob.accepts().hang_up();
        alice.wait_for("BYE", |message| message.is_request("BYE"));
        let plain =
            |text: &Text| text.raw.replace(",", "\r\nRecord-Route:").replace([' ', '\t'], "");
        sent = lab.sent().iter().map(|message| (message.flow, plain(message))).collect();
    });
    sent
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn folding_compact_names_case_and_spacing_change_nothing_that_we_send(
        choices in prop::collection::vec(0..60usize, 250),
    ) {
        prop_assert_eq!(call_spelt(&choices), call_spelt(&[]));
    }
}

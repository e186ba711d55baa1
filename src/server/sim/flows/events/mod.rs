//! Conference events, privacy and affiliation, and a seeded test of all procedures together.

mod affiliation;
mod conference;
mod large_roster;
mod privacy;
mod random;

use std::collections::BTreeSet;

use super::super::request::Draft;
use super::super::text::between;
use super::super::{Text, User};
use super::priority::{Fire, ICSI, NO, YES, denying, on_both_kinds, on_both_kinds_with, on_kind};
use super::{Dialog, Lab, PSI, Setup, id};

const FOREVER: &str = "Expires: 4294967295";

impl Fire<'_> {
    /// A SUBSCRIBE to the roster, addressed to the PSI.
    fn subscribe(&self, name: &str) -> Draft {
        let request = self.user(name).about("fire", "SUBSCRIBE").header("Event: conference");
        request.header("Accept: application/conference-info+xml").header(FOREVER)
    }

    /// Subscribes to the roster, and takes the first NOTIFY.
    #[track_caller]
    fn watch(&self, name: &str) -> Watcher {
        Watcher::of(self.subscribe(name))
    }

    /// A SUBSCRIBE to the user's affiliation.
    fn subscribe_to_affiliation(&self, name: &str) -> Draft {
        let request = self.user(name).about("fire", "SUBSCRIBE").header("Event: presence");
        request.header("Accept: application/pidf+xml").header(FOREVER)
    }

    /// A PUBLISH that affiliates these clients of the user, and no others.
    pub(super) fn publish(&self, name: &str, clients: &[&str]) -> Draft {
        let status: String =
            clients.iter().map(|client| format!("<m:affiliation client=\"{client}\"/>")).collect();
        let pidf = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" \
             xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\" entity=\"{}\">\
             <tuple id=\"{}\"><status>{status}</status></tuple></presence>",
            id("fire"),
            id(name)
        );
        let request = self.user(name).about("fire", "PUBLISH").header("Event: presence");
        request.header(FOREVER).part("application/pidf+xml", &pidf)
    }
}

/// A subscriber's copy of the roster, kept as RFC 4575 4.6 says.
#[derive(Default)]
struct Roster {
    users: BTreeSet<String>,
    version: Option<u32>,
    /// How many `<user>` elements it has been sent.
    entries: usize,
}

impl Roster {
    #[track_caller]
    fn apply(&mut self, notify: &Text) {
        let mut pieces = notify.part("conference-info").split("<user ");
        let root = between(pieces.next().unwrap(), "<conference-info ", ">").unwrap();
        let version = between(root, "version=\"", "\"").unwrap().parse().ok();
        if root.contains("state=\"partial\"") {
            assert_eq!(version, self.version.map(|last| last + 1), "a gap before:\n{notify}");
        } else {
            assert!(version > self.version, "out of order:\n{notify}");
            self.users.clear();
        }
        self.version = version;
        for user in pieces {
            let entity = between(user, "entity=\"", "\"").unwrap().to_owned();
            self.entries += 1;
            if user.contains("state=\"deleted\"") {
                self.users.remove(&entity);
            } else {
                assert!(user.contains("<status>connected</status>"));
                self.users.insert(entity);
            }
        }
    }

    /// The user parts, with `anonymous` for each anonymous ID.
    fn names(&self) -> Vec<&str> {
        let names = self.users.iter().map(|user| between(user, ":", "@").unwrap());
        names.map(|name| if name.starts_with("anonymous") { "anonymous" } else { name }).collect()
    }
}

/// A subscription to the roster.
struct Watcher {
    dialog: Dialog,
    roster: Roster,
}

impl Watcher {
    #[track_caller]
    fn of(subscribe: Draft) -> Self {
        let mut watcher =
            Self { dialog: subscribe.send().established(), roster: Roster::default() };
        watcher.next();
        watcher
    }

    #[track_caller]
    fn next(&mut self) -> Text {
        let notify = self.dialog.receives("NOTIFY");
        self.roster.apply(&notify);
        notify
    }

    /// Waits for the next NOTIFY, which must leave the roster with these names.
    #[track_caller]
    fn sees(&mut self, names: &[&str]) -> Text {
        let notify = self.next();
        assert_eq!(self.roster.names(), names);
        notify
    }

    /// Takes every NOTIFY that has come.
    fn catch_up(&mut self) -> Vec<Text> {
        let Self { dialog, roster } = self;
        let is_ours =
            |text: &Text| text.is_request("NOTIFY") && text.header("Call-ID") == dialog.call_id;
        std::iter::from_fn(|| dialog.user.take(is_ours))
            .inspect(|text| roster.apply(text))
            .collect()
    }

    fn refresh(&self, seconds: u32) -> Draft {
        resubscribe(&self.dialog, seconds)
    }
}

fn resubscribe(dialog: &Dialog, seconds: u32) -> Draft {
    let event = format!("Event: {}", dialog.first().header("Event"));
    dialog.request("SUBSCRIBE").header(&event).header(&format!("Expires: {seconds}"))
}

/// The IDs that the media plane has, as `reader` may see them.
fn real_roster(lab: &Lab, reader: &User, is_dispatcher: bool) -> BTreeSet<String> {
    let plane = lab.plane();
    let recording = plane.get();
    let shown = recording.last_call().participants().map(|participant| {
        let is_hidden = !is_dispatcher && participant.user != reader.id();
        participant.anonymous_id.clone().filter(|_| is_hidden).unwrap_or(participant.user.clone())
    });
    shown.collect()
}

/// A chat or prearranged group's `members`: these entries, and `user0` and on, with their set-up.
fn with_crowd(setup: Setup, entries: &str, size: usize) -> (Setup, String) {
    let names = (0..size).map(|number| format!("user{number}"));
    let crowd: String = names.clone().map(|name| format!(", \"{}\"", id(&name))).collect();
    (
        names.fold(setup, |setup, name| setup.user(&name, "")),
        format!("members = [{entries}{crowd}]"),
    )
}

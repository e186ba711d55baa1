//! Emergency, imminent peril and alerts. Each flow runs on a prearranged and on a chat group.

mod admission;
mod alerts;
mod cancelling;
mod correction;
mod races;
mod raising;
mod tng2;

use super::super::Text;
use super::super::request::Draft;
use super::{Dialog, Lab, PSI, Setup, id};
use crate::floor::CallPriority::{self, Emergency, ImminentPeril, Normal};

/// The emergency, alert and imminent peril indicators.
pub(super) type Indicators = [Option<bool>; 3];
pub(super) const YES: Option<bool> = Some(true);
pub(super) const NO: Option<bool> = Some(false);

pub(super) const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";
/// By [`CallPriority`].
pub(super) const RESOURCE_PRIORITY: [&str; 3] = ["mcpttp.0", "mcpttp.8", "mcpttp.15"];
const LOCATION_TYPE: &str = "application/vnd.3gpp.mcptt-location-info+xml";
const LOCATION: &str = "<location-info><Report ReportType=\"Emergency\"/></location-info>";
const MEMBERS: &str = r#"members = ["alice", "bob", "carol", { id = "dave", affiliated = false }]"#;

/// What a request says to ask for a priority, and what the others are told of it.
const RAISED: [(CallPriority, Indicators); 2] =
    [(Emergency, [YES, NO, None]), (ImminentPeril, [None, None, YES])];

/// The group `fire`. Alice, Bob and Carol are affiliated, Dave is not, and Erin is no member.
pub(super) struct Fire<'a> {
    pub lab: &'a Lab,
    pub is_chat: bool,
}

pub(super) fn on_both_kinds(flow: impl Fn(&Fire)) {
    on_both_kinds_with(Setup::default(), "", flow);
}

/// `keys` go into the group's table, and may list other members.
pub(super) fn on_both_kinds_with(setup: Setup, keys: &str, flow: impl Fn(&Fire)) {
    for is_chat in [false, true] {
        on_kind(is_chat, setup.clone(), keys, &flow);
    }
}

pub(super) fn on_kind(is_chat: bool, setup: Setup, keys: &str, flow: impl Fn(&Fire)) {
    let kind = if is_chat { "chat" } else { "prearranged" };
    let members = if keys.contains("members") { "" } else { MEMBERS };
    setup.group("fire", &format!("kind = \"{kind}\"\n{keys}\n{members}")).run(|lab| {
        lab.users(["alice", "bob", "carol", "dave", "erin"]);
        flow(&Fire { lab, is_chat });
    });
}

/// A set-up in which `name` lacks these rights.
pub(super) fn denying(name: &str, rights: &[&str]) -> Setup {
    Setup::default().user(name, &format!("deny = {rights:?}"))
}

impl std::ops::Deref for Fire<'_> {
    type Target = Lab;

    fn deref(&self) -> &Lab {
        self.lab
    }
}

impl Fire<'_> {
    /// The INVITE that starts or joins the group's kind of call.
    pub fn invite(&self, name: &str) -> Draft {
        if self.is_chat { self.user(name).chat("fire") } else { self.user(name).call("fire") }
    }

    /// An ordinary call of these users, started by the first. Anyone else who is invited declines.
    #[track_caller]
    pub fn call<const N: usize>(&self, names: [&str; N]) -> [Dialog; N] {
        self.call_by(self.invite(names[0]), names)
    }

    #[track_caller]
    pub fn call_by<const N: usize>(&self, invite: Draft, names: [&str; N]) -> [Dialog; N] {
        let caller = invite.send();
        let dialogs = names.map(|name| match self.invitation(name) {
            _ if name == names[0] => caller.clone(),
            Some(invited) => invited.respond(200).send(),
            None => self.invite(name).send().established(),
        });
        self.decline_all();
        caller.expect(200);
        dialogs
    }

    /// Alice and Bob in a call that Alice has raised by re-INVITE. Carol has declined to come.
    #[track_caller]
    pub fn raised_call(&self, asked: Indicators) -> [Dialog; 2] {
        let [alice, bob] = self.call(["alice", "bob"]);
        alice.reinvite().asking(asked).gets(200);
        bob.receives("INVITE");
        self.user("carol").invited().respond(486).send();
        [alice, bob]
    }

    fn invitation(&self, name: &str) -> Option<Dialog> {
        let user = self.user(name);
        let is_initial =
            |text: &Text| text.is_request("INVITE") && text.param("To", "tag").is_empty();
        user.take(is_initial).map(|invite| Dialog::incoming(&user, invite))
    }

    pub fn decline_all(&self) {
        while let Some(invited) =
            ["alice", "bob", "carol", "dave"].into_iter().find_map(|name| self.invitation(name))
        {
            invited.respond(486).send();
        }
    }

    /// A MESSAGE with these indicators.
    pub fn message(&self, name: &str, indicators: Indicators) -> Draft {
        self.user(name).about("fire", "MESSAGE").indicating(indicators)
    }

    /// Raises an alert, and takes the MESSAGE that it causes from each of `readers`.
    #[track_caller]
    pub fn alert(&self, name: &str, readers: &[&str]) {
        self.message(name, [None, YES, None]).located().gets(200);
        for reader in readers.iter().chain([&name]) {
            self.hears(reader, name, [None, YES, None]);
        }
    }

    /// Waits for a MESSAGE, which must be as TS 24.379 6.3.3.1.11 has it.
    #[track_caller]
    pub fn hears(&self, reader: &str, from: &str, indicators: Indicators) -> Text {
        let message = self.user(reader).receives("MESSAGE");
        expect_info(&message, reader, from, indicators);
        assert_eq!(message.address("P-Asserted-Identity"), PSI);
        assert_eq!(message.header("P-Asserted-Service"), ICSI);
        assert_eq!(message.headers("Accept-Contact").len(), 2);
        message
    }

    /// Waits for an invitation to a call of this priority (TS 24.379 6.3.3.1.7).
    #[track_caller]
    fn invites(&self, name: &str, from: &str, priority: CallPriority, told: Indicators) -> Dialog {
        let invited = self.user(name).invited();
        expect_offer(&invited.first(), name, from, priority, told);
        invited
    }

    /// Whose alerts are outstanding, as Dave is told when he affiliates by raising one himself.
    #[track_caller]
    fn expect_alerts_of(&self, names: &[&str]) {
        self.expect_no_request();
        self.message("dave", [None, YES, None]).gets(200);
        self.decline_all();
        let told = |name| {
            let user = self.user(name);
            let messages = std::iter::from_fn(move || user.take(|text| text.is_request("MESSAGE")));
            messages.map(|text| text.info("mcptt-calling-user-id").unwrap().to_owned())
        };
        let mut owners: Vec<_> = ["alice", "bob", "carol", "dave"]
            .into_iter()
            .flat_map(told)
            .filter(|owner| *owner != id("dave"))
            .collect();
        owners.sort();
        assert_eq!(owners, names.iter().map(|name| id(name)).collect::<Vec<_>>());
    }

    /// The priority that the media plane has been given.
    pub fn priority(&self) -> CallPriority {
        self.plane().get().last_call().priority
    }

    pub fn names(&self) -> Vec<String> {
        self.plane().get().last_call().names()
    }
}

impl Draft {
    pub(super) fn indicating(self, indicators: Indicators) -> Self {
        let elements = ["emergency-ind", "alert-ind", "imminentperil-ind"].into_iter();
        let present = elements.zip(indicators).filter_map(|(name, value)| Some((name, value?)));
        present.fold(self, |draft, (name, value)| draft.info(name, value))
    }

    /// With these indicators, and the Resource-Priority that goes with them.
    pub(super) fn asking(self, indicators: Indicators) -> Self {
        self.indicating(indicators).at(priority_of(indicators))
    }

    fn at(self, priority: CallPriority) -> Self {
        self.set_header(&format!("Resource-Priority: {}", RESOURCE_PRIORITY[priority as usize]))
    }

    fn located(self) -> Self {
        self.part(LOCATION_TYPE, LOCATION)
    }
}

pub(super) fn priority_of(indicators: Indicators) -> CallPriority {
    match indicators {
        [YES, ..] => Emergency,
        [.., YES] => ImminentPeril,
        _ => Normal,
    }
}

#[track_caller]
fn expect_info(request: &Text, reader: &str, from: &str, indicators: Indicators) {
    assert_eq!(request.indicators(), indicators, "in:\n{request}");
    let named = ["mcptt-request-uri", "mcptt-calling-user-id", "mcptt-calling-group-id"];
    let named = named.map(|element| request.info(element).unwrap_or_default());
    assert_eq!(named, [reader, from, "fire"].map(id), "in:\n{request}");
}

#[track_caller]
fn expect_offer(offer: &Text, reader: &str, from: &str, priority: CallPriority, told: Indicators) {
    expect_info(offer, reader, from, told);
    assert_eq!(offer.headers("Resource-Priority"), [RESOURCE_PRIORITY[priority as usize]]);
    assert!(offer.header("Contact").ends_with(";isfocus"));
    offer.has("m=audio ").has(" udp MCPTT");
}

/// Waits for the re-INVITE that gives a participant the call's new priority.
#[track_caller]
fn reinvited(dialog: &Dialog, from: &str, priority: CallPriority, told: Indicators) -> Text {
    let reinvite = dialog.receives("INVITE");
    expect_offer(&reinvite, &dialog.user.name, from, priority, told);
    reinvite
}

/// Checks that a 200 has warning 149, and waits for the INFO that it announces (6.3.3.1.18).
#[track_caller]
fn expect_info_after(ok: &Text, dialog: &Dialog, indicators: Indicators) {
    assert!(ok.warnings().contains(&"149 SIP INFO request pending"), "in:\n{ok}");
    let info = dialog.receives("INFO");
    assert_eq!(info.header("Info-Package"), "g.3gpp.mcptt-info");
    assert_eq!(info.header("Content-Disposition"), "Info-Package");
    assert_eq!(info.indicators(), indicators);
}

/// A refusal for which the standard has no warning, with these indicators in its body.
#[track_caller]
fn expect_forbidden(request: Draft, stays: Indicators) {
    let refusal = request.gets(403);
    assert_eq!(refusal.indicators(), stays, "in:\n{refusal}");
    assert_eq!((refusal.warnings().len(), refusal.warning_codes()), (1, vec![]));
}

/// Ends a call of two, and checks that the group then holds no state at all.
#[track_caller]
fn expect_no_state(fire: &Fire, [first, second]: [Dialog; 2]) {
    assert_eq!(fire.priority(), Normal);
    first.hang_up();
    second.receives("BYE");
    fire.expect_nothing_left();
}

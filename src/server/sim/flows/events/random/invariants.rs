//! What must hold whenever nothing is under way, and at the end.

use std::collections::HashMap;

use super::super::super::priority::{RESOURCE_PRIORITY, priority_of};
use super::*;
use crate::floor::CallPriority::{self, Emergency, ImminentPeril, Normal};

impl Game<'_> {
    pub(super) fn check_when_quiet(&mut self) {
        self.wait_for_quiet();
        let plane = self.fire.plane();
        assert!(plane.get().open_calls() <= 1 && plane.get().reserved() <= self.cap);
        let names = plane.get().calls.last().map(|call| call.names()).unwrap_or_default();
        for user in self.users.iter().filter(|user| !is_gone(user)) {
            let name = &user.name;
            let own = self.sessions.iter().filter(|session| session.dialog.user.name == *name);
            let joined: Vec<_> = own.filter(|session| session.state == State::Joined).collect();
            assert_eq!(joined.len(), usize::from(names.contains(name)), "the sessions of {name}");
            for session in joined {
                assert_eq!(
                    self.known_priority(session),
                    self.fire.priority(),
                    "as {name} knows it"
                );
            }
            let own = self.subscriptions.iter().filter(|own| own.dialog.user.name == *name);
            for roster in own.filter(|own| !own.is_over).filter_map(|own| own.roster.as_ref()) {
                assert_eq!(plane.get().open_calls(), 1, "{name} is subscribed to no call");
                assert_eq!(
                    roster.users,
                    real_roster(&self.fire, user, name == "alice"),
                    "for {name}"
                );
            }
        }
    }

    /// The priority that a client would take the call to have, from all that its dialog has carried.
    fn known_priority(&self, session: &Session) -> CallPriority {
        let (dialog, network) = (&session.dialog, self.fire.network());
        let asked = |cseq| session.asked.iter().find(|asked| asked.0 == cseq).map(|asked| asked.1);
        let is_caller = dialog.first().address("From") != PSI;
        let first = is_caller.then(|| session.asked[0]);
        let mut known = first.map_or(Normal, |(_, asked)| priority_of(asked));
        let mut seen = HashSet::new();
        let own = network.sent.iter().filter(|text| text.flow.remote == dialog.user.address);
        for text in
            own.filter(|text| text.header("Call-ID") == dialog.call_id && seen.insert(&text.raw))
        {
            let is_offer = text.is_request("INVITE") || text.is_request("UPDATE");
            let is_accepted = text.status() == Some(200) && text.method() == "INVITE";
            let is_first = first.is_some_and(|(cseq, _)| cseq == text.cseq());
            if is_offer && !self.put_off.contains(&(dialog.call_id.clone(), text.cseq())) {
                let level = RESOURCE_PRIORITY
                    .iter()
                    .position(|value| *value == text.header("Resource-Priority"));
                known = level.map_or(known, |level| [Normal, ImminentPeril, Emergency][level]);
            } else if is_accepted {
                known = match (known, asked(text.cseq()).unwrap()) {
                    (_, [.., YES]) if text.warning_codes().contains(&149) => Emergency,
                    _ if is_first => known,
                    (_, [YES, ..]) => Emergency,
                    (_, [.., YES]) => ImminentPeril,
                    (Emergency, [NO, ..]) | (ImminentPeril, [.., NO]) => Normal,
                    _ => known,
                };
            }
        }
        known
    }

    /// The server is still running, so nothing here is owed to its shutdown.
    pub(super) fn check_end(&self) {
        let [dispatcher, dave] = self.fire.users(["alice", "dave"]).map(|user| user.address);
        let network = &mut *self.fire.network();
        assert!(network.router.has_no_dialogs(), "a dialog is left");
        assert_eq!(network.router.load().0, 0, "a transaction is left");
        assert_eq!(network.router.poll_timeout(), None, "a timer is left");
        assert_eq!(network.plane.get().open_calls(), 0, "a call's media is left");

        let mut finals = HashMap::new();
        for text in &network.sent {
            if text.status() >= Some(200) && text.method() == "INVITE" {
                let first = finals.entry(text.param("Via", "branch")).or_insert(text);
                assert_eq!(first.raw, text.raw, "an INVITE has two final responses");
            }
            if ![dispatcher, dave].contains(&text.flow.remote) {
                text.lacks("dave");
            }
        }
        for peer in network.peers.values_mut().filter(|peer| !peer.is_gone) {
            let open = peer.invite_outcomes.keys().find(|branch| !finals.contains_key(&***branch));
            assert_eq!(open, None, "an INVITE of {} has no final response", peer.name);
            // The 200 to a re-INVITE is repeated only while the session lasts, so it can stay lost.
            peer.invite_outcomes.retain(|_, statuses| !statuses.is_empty());
        }
    }
}

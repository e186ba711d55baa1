//! Following who is in a call (TS 24.379 10.1.3.2).

use super::{Client, failure, refused};
use crate::mcptt::conference::{EVENT, Followed, MEDIA_TYPE};
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::observe::{Happening, Report};
use crate::sip::dialog::Envelope;
use crate::sip::event::Event;
use crate::sip::name::Name;
use crate::sip::subscriber::Interest;
use crate::sip::subscription::FOREVER;

impl Client {
    /// A subscription that there is already makes way, so that the whole roster comes again.
    pub(super) fn follow_roster(&mut self, at: usize) -> Result<(), String> {
        let call = &self.calls[at];
        let group = call.subject.group().ok_or("a private call has no roster")?;
        let session = call.session.as_deref().ok_or("the call has no session identity")?;
        let envelope = Envelope {
            uri: session.into(),
            to: session.into(),
            ..self.host.envelope(Some(&group))
        };
        let info = self.signed(Info { request_uri: Some(group.0), ..Info::default() });
        let mut content = self.request().with(info.to_part());
        content.headers.add(Name::Accept, format_args!("{MEDIA_TYPE}, multipart/mixed"));
        let face = self.face_towards(&envelope);
        let tag = self.agent.subscribe(
            envelope,
            face,
            Interest { package: EVENT, expires: FOREVER, content },
        );
        let earlier = self.calls[at].roster.replace((tag, Followed::default()));
        earlier.into_iter().for_each(|(tag, _)| self.agent.unsubscribe(tag));
        Ok(())
    }

    pub(super) fn handle_roster_event(&mut self, at: usize, event: Event) {
        let call = &mut self.calls[at];
        let trouble =
            Report { call: Some(call.number), ..refused("roster", call.subject.group().as_ref()) };
        let about = call.report(Happening::Roster);
        let Some((_, roster)) = &mut call.roster else { return };
        match event {
            Event::Settled(outcome) => {
                let Some(report) = failure(&outcome, trouble) else { return };
                call.roster = None;
                self.tell(report);
            }
            Event::Notified { is_last: false, body, .. } => {
                let was_whole = roster.has_begun();
                match body.find(MEDIA_TYPE).map(|document| roster.apply(document)) {
                    Some(Ok(())) => {
                        let mut users: Vec<_> =
                            roster.users.iter().map(UserId::to_string).collect();
                        users.sort();
                        self.tell(Report { users: Some(users), ..about });
                    }
                    Some(Err(_)) if was_whole => drop(self.follow_roster(at)),
                    Some(Err(why)) => {
                        self.tell(trouble.saying(format!("the roster is of no use: {why}")))
                    }
                    None => {}
                }
            }
            _ => call.roster = None,
        }
    }
}

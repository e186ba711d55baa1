//! Emergency alerts, and the other news that comes by MESSAGE (TS 24.379 12.1.1).

use super::states::{Asked, Subject};
use super::{Client, Errand, Withdrawal, failure, refused};
use crate::mcptt::identity::GroupId;
use crate::mcptt::info::Info;
use crate::observe::{Happening, Report};
use crate::sip::Method;
use crate::sip::link::{Incoming, Outcome};
use crate::sip::write::Content;

impl Client {
    /// Raises an alert, or with a `withdrawal` cancels one.
    pub(super) fn send_alert(&mut self, group: GroupId, withdrawal: Option<&Withdrawal>) {
        let (envelope, subject) = (self.host.envelope(Some(&group)), Subject::of_group(group));
        let (asked, indicators) = self.change_states(&subject, None, |states| match withdrawal {
            Some(withdrawal) => states.cancel_alert(withdrawal),
            None => states.raise_alert(),
        });
        let info = self.signed(Info { request_uri: Some(subject.id.clone()), ..indicators });
        let mut content = self.request().with(info.to_part());
        content.parts.extend(self.profile.location.clone().filter(|_| withdrawal.is_none()));
        let tag = self.agent.request(Method::Message, envelope, content);
        self.errands.insert(tag, Errand::Alert(subject, asked));
    }

    pub(super) fn handle_alert_outcome(
        &mut self,
        subject: &Subject,
        asked: Asked,
        outcome: &Outcome,
    ) {
        let request = if asked == Asked::Alert { "alert" } else { "cancel-alert" };
        let Some(report) = failure(outcome, refused(request, subject.group().as_ref())) else {
            return self.change_states(subject, None, |states| states.handle_success(asked, false));
        };
        let info = outcome.as_ref().map(|response| self.info_in(response)).unwrap_or_default();
        self.change_states(subject, None, |states| states.handle_failure(asked, &info));
        self.tell(report);
    }

    pub(super) fn handle_message(&mut self, message: &Incoming, info: &Info) {
        self.agent.io.reply(message, 200, &Content::default());
        let Some(subject) = info.calling_group.clone().map(Subject::of_group) else { return };
        if info.alert_received != Some(true) {
            return self.take_news(&subject, info);
        }
        // A receipt may be for another client of the same user.
        if info.client_id.as_ref().is_none_or(|id| *id == self.profile.client_id) {
            self.change_states(&subject, None, |states| states.handle_verdict(info));
            let what =
                if info.alert == Some(true) { Happening::Alert } else { Happening::AlertCancelled };
            self.tell(Report {
                party: Some(self.profile.user.to_string()),
                ..subject.report(what)
            });
        }
    }
}

//! Emergency alerts (TS 24.379 12.1.3), and the MESSAGE that tells members of them (6.3.3.1.11).

use std::time::SystemTime;

use super::admission::group_document;
use super::call::Call;
use super::emergency::{self, alert_owner, authorise_cancelling};
use super::facts::Subject;
use super::{Home, affiliation};
use crate::controlling::admission::{accept_contact, denied};
use crate::controlling::party::Party;
use crate::controlling::priority::{check_indicators, forbidden, indicators, location};
use crate::controlling::{Context, Inbound};
use crate::directory::Right;
use crate::floor::CallPriority;
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::mcptt::tags::{Tags, address_to_mcptt};
use crate::observe::{Note, What};
use crate::sip::Method;
use crate::sip::body::Part;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

#[derive(Debug, Clone)]
pub(super) struct Alert {
    pub from: Party,
    pub since: SystemTime,
    pub organization: Option<String>,
    pub location: Option<Part>,
}

impl Alert {
    fn notification(&self) -> Notification {
        let info =
            Info { alert: Some(true), organization: self.organization.clone(), ..Info::default() };
        Notification {
            info,
            from: self.from.clone(),
            originated_by: None,
            location: self.location.clone(),
        }
    }
}

/// The outstanding alerts, oldest first. A member has one at most.
#[derive(Debug, Default)]
pub(super) struct Alerts(Vec<Alert>);

impl Alerts {
    /// Returns whether the user had none. A later one brings the location up to date.
    pub fn keep(&mut self, alert: Alert) -> bool {
        let was_absent = self.remove(&alert.from.user).is_none();
        self.0.insert(self.0.partition_point(|other| other.since <= alert.since), alert);
        was_absent
    }

    fn remove(&mut self, user: &UserId) -> Option<Alert> {
        let at = self.0.iter().position(|alert| alert.from.user == *user)?;
        Some(self.0.remove(at))
    }

    pub fn of(&self, user: &UserId) -> Option<&Alert> {
        self.0.iter().find(|alert| alert.from.user == *user)
    }

    pub fn has(&self, user: &UserId) -> bool {
        self.of(user).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Alert> {
        self.0.iter()
    }

    pub fn owners(&mut self) -> impl Iterator<Item = &mut Party> {
        self.0.iter_mut().map(|alert| &mut alert.from)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// What a MESSAGE tells each of its readers.
#[derive(Debug, Clone)]
pub(super) struct Notification {
    /// The indicators.
    pub info: Info,
    pub from: Party,
    pub originated_by: Option<Party>,
    pub location: Option<Part>,
}

impl Notification {
    /// Sends to each affiliated member who passes `filter`.
    pub fn send(&self, home: &mut Home, filter: impl Fn(&UserId) -> bool) {
        for member in home.group.clone().members.iter() {
            if home.is_member_affiliated(member) && filter(&member.id) {
                self.send_to(home, &member.id);
            }
        }
    }

    pub fn send_to_others(&self, home: &mut Home) {
        self.send(home, |user| *user != self.from.user);
    }

    fn send_to(&self, home: &mut Home, reader: &UserId) {
        let cx = &*home.cx;
        let envelope = match cx.envelope(reader) {
            Ok(envelope) => envelope,
            Err(cause) => {
                return tracing::warn!(group = %home.group.id, user = %reader, cause, "cannot notify");
            }
        };
        let from = cx.shown(&self.from, reader);
        let info = Info {
            request_uri: Some(reader.0.clone()),
            calling_user: Some(from.clone()),
            calling_group: Some(home.group.id.clone()),
            organization: self.info.organization.clone().filter(|_| *from == self.from.user),
            originated_by: self.originated_by.as_ref().map(|party| cx.shown(party, reader).clone()),
            ..self.info.clone()
        };
        let mut content = Content::of(info.to_part());
        content.parts.extend(self.location.clone());
        address_to_mcptt(&mut content.headers);
        content.headers.address(Name::PAssertedIdentity, &cx.settings.psi);
        home.agent.io.send(Method::Message, &envelope, &content);
    }
}

impl Home {
    /// Returns whether the user had no alert outstanding.
    pub(super) fn keep_alert(
        &mut self,
        user: &UserId,
        location: Option<Part>,
        organization: Option<String>,
    ) -> bool {
        self.note(Note::new(What::AlertRaised, Some(user)));
        self.changed.push(Subject::Alert(user.clone()));
        let (from, since) = (self.anonymous_ids.party(user), self.cx.date(self.now()));
        self.emergency.alerts.keep(Alert { from, since, organization, location })
    }

    /// Cancels every alert in its owner's name, and tells all members.
    pub(super) fn clear_all_alerts(&mut self) {
        for Alert { from, .. } in self.emergency.alerts.0.clone() {
            self.clear_alert(&from.user, &Info::default());
            Notification {
                info: indicators(None, Some(false), None),
                from,
                originated_by: None,
                location: None,
            }
            .send(self, |_| true);
        }
    }

    /// Clears the alert that a cancellation names. Returns its owner, if it was named in `<originated-by>`.
    pub(super) fn clear_alert(&mut self, sender: &UserId, info: &Info) -> Option<Party> {
        let owner = self.anonymous_ids.party(alert_owner(self, sender, info));
        if self.emergency.alerts.remove(&owner.user).is_some() {
            self.changed.push(Subject::Alert(owner.user.clone()));
            self.note(
                Note::new(What::AlertCancelled, Some(&owner.user)).because(format!("by {sender}")),
            );
        }
        let notice = &mut self.emergency.notice;
        if notice.priority == CallPriority::Emergency
            && notice.by.as_ref().is_some_and(|by| by.user == owner.user)
        {
            (notice.alert, notice.location) = (Some(false), None);
        }
        info.originated_by.is_some().then_some(owner)
    }

    /// Clears an alert while the group's priority stays as it is, and tells the other members.
    pub(super) fn withdraw_alert(&mut self, sender: &UserId, info: &Info) {
        let originated_by = self.clear_alert(sender, info);
        let (info, from) = (indicators(None, Some(false), None), self.anonymous_ids.party(sender));
        Notification { info, from, originated_by, location: None }.send_to_others(self);
    }

    /// TS 24.379 12.1.3.4.
    pub(super) fn tell_outstanding_alerts(&mut self, reader: &UserId) {
        for alert in
            self.emergency.alerts.0.clone().iter().filter(|alert| alert.from.user != *reader)
        {
            alert.notification().send_to(self, reader);
        }
    }
}

pub(super) fn before_the_group(cx: &Context, request: &mut Inbound) -> Result<(), Refusal> {
    accept_contact(cx, request, Tags { mcptt: false, icsi: true }, "TS 24.379 12.1.3.1")?;
    check_indicators(cx, &request.info, &mut request.deviations)?;
    match request.info {
        Info { alert: Some(true), emergency: None | Some(true), .. }
        | Info { alert: Some(false) | None, emergency: Some(false), .. }
        | Info { alert: Some(false), emergency: None, imminent_peril: None, .. }
        | Info { imminent_peril: Some(false), .. } => Ok(()),
        _ => Err(Refusal::new(
            403,
            "TS 24.379 6.3.1",
            "the MESSAGE neither raises an alert nor cancels anything",
        )),
    }
}

pub(super) fn handle_message(
    home: &mut Home,
    call: Option<&mut Call>,
    request: &mut Inbound,
) -> Result<(), Refusal> {
    before_the_group(&home.cx, request)?;
    group_document(home, request)?;
    match request.info.alert {
        Some(true) => raise(home, call, request),
        _ => cancel(home, call, request),
    }
}

/// TS 24.379 12.1.3.1. An alert alone does not put the group in an emergency.
fn raise(home: &mut Home, mut call: Option<&mut Call>, request: &Inbound) -> Result<(), Refusal> {
    let user = &request.caller;
    if !home.allows(user, Right::EmergencyAlert) {
        return Err(forbidden(
            "TS 24.379 6.3.3.1.13.1",
            denied(Right::EmergencyAlert),
            &indicators(None, Some(false), None),
        ));
    }
    home.grant_privacy(call.as_deref_mut(), request);
    home.agent.io.reply(&request.incoming, 200, &Content::default());
    affiliation::affiliate_implicitly(home, call, user, request.info.client_id.as_deref());
    home.keep_alert(user, location(&request.body), request.info.organization.clone());
    if let Some(notification) = home.emergency.alerts.of(user).map(Alert::notification) {
        notification.send_to_others(home);
    }
    send_receipt(home, request, indicators(None, Some(true), None));
    Ok(())
}

/// TS 24.379 12.1.3.2 and 12.1.3.3. It is refused only if nothing of it is granted.
fn cancel(home: &mut Home, mut call: Option<&mut Call>, request: &Inbound) -> Result<(), Refusal> {
    let (user, info) = (&request.caller, &request.info);
    let asks_alert = info.alert == Some(false) && info.imminent_peril.is_none();
    let ends_alert = asks_alert && home.allows(user, Right::CancelAlert);
    let ends_state = match authorise_cancelling(home, call.as_deref(), user, info) {
        Ok(state) if state.is_some() || ends_alert || !asks_alert => state.is_some(),
        Err(_) if ends_alert => false,
        Err(refusal) if !asks_alert => return Err(refusal),
        outcome => {
            let stays = indicators(outcome.is_err().then_some(true), Some(true), None);
            return Err(forbidden("TS 24.379 6.3.3.1.13.3", denied(Right::CancelAlert), &stays));
        }
    };
    home.grant_privacy(call.as_deref_mut(), request);
    home.agent.io.reply(&request.incoming, 200, &Content::default());
    if ends_state {
        emergency::cancel(home, call, user, ends_alert.then_some(info));
    } else if ends_alert {
        home.withdraw_alert(user, info);
    }
    if asks_alert {
        let is_in_emergency = home.emergency.priority() == CallPriority::Emergency;
        send_receipt(
            home,
            request,
            indicators(info.emergency.map(|_| is_in_emergency), Some(!ends_alert), None),
        );
    }
    Ok(())
}

/// Tells the sender how things stand now (TS 24.379 6.3.3.1.20).
fn send_receipt(home: &mut Home, request: &Inbound, result: Info) {
    let info =
        Info { alert_received: Some(true), client_id: request.info.client_id.clone(), ..result };
    let from = home.anonymous_ids.party(&request.caller);
    Notification { info, from, originated_by: None, location: None }.send_to(home, &request.caller);
}

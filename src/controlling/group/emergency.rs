//! The group's emergency and imminent peril states, for chat and prearranged calls alike
//! (TS 24.379 10.1.2.4.1.1 steps 13 and 14, 10.1.1.4.7, 10.1.1.4.8, 6.3.3.1.16).

use std::collections::HashSet;
use std::time::Instant;

use super::Home;
use super::alert::{Alerts, Notification};
use super::call::Call;
use super::facts::Subject;
use super::seats::{Seat, State};
use crate::controlling::admission::denied;
use crate::controlling::invitation::Inviter;
use crate::controlling::priority::{Notice, forbidden, indicators, location, requested};
use crate::directory::Right;
use crate::floor::CallKind;
use crate::floor::CallPriority::{self, ImminentPeril, Normal};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::Info;
use crate::observe::{Note, What};
use crate::sip::body::{Body, Part};
use crate::sip::refusal::Refusal;

/// It outlives the call in which it was raised.
#[derive(Debug, Default)]
pub(super) struct Emergency {
    pub notice: Notice,
    /// Who has asked for the present priority.
    pub raised_by: HashSet<UserId>,
    pub tng2: Option<Instant>,
    pub alerts: Alerts,
}

impl Emergency {
    pub fn priority(&self) -> CallPriority {
        self.notice.priority
    }

    pub fn is_in_emergency(&self, user: &UserId) -> bool {
        self.priority() == CallPriority::Emergency && self.raised_by.contains(user)
    }

    /// Whether a later message may still name this user.
    pub fn speaks_of(&self, user: &UserId) -> bool {
        self.raised_by.contains(user) || self.alerts.has(user)
    }

    pub fn is_blank(&self) -> bool {
        self.priority() == Normal && self.alerts.is_empty()
    }
}

/// The priority that an authorised request asks for. It may be `Normal`.
#[derive(Debug, Clone, Default)]
pub(super) struct Raising {
    pub priority: CallPriority,
    with_alert: bool,
    location: Option<Part>,
    organization: Option<String>,
}

impl Raising {
    pub fn of(info: &Info, body: &Body) -> Self {
        let with_alert = info.emergency == Some(true) && info.alert == Some(true);
        let location = with_alert.then(|| location(body)).flatten();
        Self {
            priority: requested(info),
            with_alert,
            location,
            organization: info.organization.clone(),
        }
    }
}

/// Grants what a user with a seat asks for. Returns the indicators for an INFO, if some of it is refused.
pub(super) fn raise(
    home: &mut Home,
    call: &mut Call,
    user: &UserId,
    raising: Raising,
    inviter: Inviter,
) -> Option<Info> {
    let Raising { priority, with_alert, location, organization } = raising;
    let before = home.emergency.priority();
    if priority == Normal {
        return None;
    } else if priority < before {
        return Some(indicators(Some(true), None, Some(false)));
    }
    let party = home.anonymous_ids.party(user);
    let has_alert = with_alert && home.allows(user, Right::EmergencyAlert);
    let is_new_alert = has_alert && home.keep_alert(user, location.clone(), organization.clone());
    let location = location.filter(|_| has_alert);
    // The invitations of a call that is about to start will carry the news.
    let is_starting = call.setup.as_ref().is_some_and(|setup| !setup.has_begun())
        && (*user == call.initiator || call.links.is_named(&call.initiator));
    if priority > before || is_starting {
        let by = Some(party.clone());
        let notice = Notice {
            priority,
            before,
            by,
            alert: Some(has_alert),
            originated_by: None,
            location: location.clone(),
        };
        change(home, Some(call), notice);
    }
    call.media.set_priority(priority, call.seats.of(user).map(|seat| &seat.leg.stream));
    home.changed.push(Subject::Priority);
    let is_new = home.emergency.raised_by.insert(user.clone());
    if is_new || is_new_alert {
        call.spread_raising(home, &party);
    }
    let info = match priority {
        ImminentPeril => indicators(None, None, Some(true)),
        _ if has_alert => Info { organization, ..indicators(Some(true), Some(true), None) },
        _ => indicators(Some(true), None, None),
    };
    let notification = Notification { info, from: party, originated_by: None, location };
    if priority > before && !is_starting {
        // An open invitation cannot carry the news, and may never be accepted.
        notification.send(home, |user| call.seats.of(user).is_some_and(Seat::is_invited));
        call.inviter = Some(inviter);
        call.invite_absent_members(home);
    } else if priority == before && !is_starting && (is_new || is_new_alert) && !call.links.defers()
    {
        notification.send_to_others(home);
    }
    (with_alert && !has_alert).then(|| indicators(Some(true), Some(false), None))
}

/// Which state an authorised request ends. `None` if it asks for the end of none that the group has.
pub(super) fn authorise_cancelling(
    home: &Home,
    call: Option<&Call>,
    user: &UserId,
    info: &Info,
) -> Result<Option<CallPriority>, Refusal> {
    let (right, clause, stays) =
        match (home.emergency.priority(), info.emergency, info.imminent_peril) {
            (CallPriority::Emergency, Some(false), _) => {
                let alert_stands = info.alert == Some(false)
                    && home.emergency.alerts.has(alert_owner(home, user, info));
                (
                    Right::CancelEmergency,
                    "TS 24.379 6.3.3.1.13.4",
                    indicators(Some(true), alert_stands.then_some(true), None),
                )
            }
            (ImminentPeril, _, Some(false)) => (
                Right::CancelImminentPeril,
                "TS 24.379 6.3.3.1.13.6",
                indicators(None, None, Some(true)),
            ),
            _ => return Ok(None),
        };
    if !home.allows(user, right) {
        return Err(forbidden(clause, denied(right), &stays));
    }
    let talker = call.and_then(|call| {
        let remote = call.media.status().remote_talker.and_then(|id| Identity::parse(&id).ok());
        remote
            .map(UserId)
            .or_else(|| Some(call.seats.of_participant(call.talker?)?.leg.user().clone()))
    });
    if talker.is_some_and(|talker| talker != *user && home.emergency.is_in_emergency(&talker)) {
        return Err(forbidden(
            "TS 24.379 10.1.1.4.7",
            "another user in an emergency is talking",
            &stays,
        ));
    }
    Ok(Some(home.emergency.priority()))
}

/// Whose alert a cancellation is about.
pub(super) fn alert_owner<'a>(home: &'a Home, sender: &'a UserId, info: &'a Info) -> &'a UserId {
    info.originated_by.as_ref().map_or(sender, |id| home.anonymous_ids.user_behind(id))
}

/// Ends the state `ended` by re-INVITE. Returns the indicators for an INFO, if the alert must stay.
///
/// An alert outlives the emergency, so it can be cancelled when there is no state left to end.
pub(super) fn cancel_in_call(
    home: &mut Home,
    call: &mut Call,
    user: &UserId,
    ended: Option<CallPriority>,
    info: &Info,
) -> Option<Info> {
    let with_alert = (info.emergency, info.alert) == (Some(false), Some(false))
        && (ended.is_some() || home.emergency.alerts.has(alert_owner(home, user, info)));
    let ends_alert = with_alert && home.allows(user, Right::CancelAlert);
    if ended.is_some() {
        cancel(home, Some(call), user, ends_alert.then_some(info));
    } else if ends_alert {
        home.withdraw_alert(user, info);
    }
    (with_alert && !ends_alert).then(|| indicators(None, Some(true), None))
}

/// Returns the group to normal for `user`, along with the alert that `alert_of` names.
pub(super) fn cancel(
    home: &mut Home,
    call: Option<&mut Call>,
    user: &UserId,
    alert_of: Option<&Info>,
) {
    let originated_by = alert_of.and_then(|info| home.clear_alert(user, info));
    let by = Some(home.anonymous_ids.party(user));
    let notice = Notice { by, alert: alert_of.map(|_| false), originated_by, ..Notice::default() };
    return_to_normal(home, call, notice, Some(user));
}

/// TNG2 ends the emergency, but neither the call nor the alerts.
pub(super) fn handle_timeout(home: &mut Home, call: Option<&mut Call>) {
    if home.emergency.tng2.is_some_and(|deadline| deadline <= home.now()) {
        tracing::info!(group = %home.group.id, "TNG2 expired");
        let notice = Notice { by: home.emergency.notice.by.clone(), ..Notice::default() };
        return_to_normal(home, call, notice, None);
    }
}

/// By the operator's hand: back to normal, and without any alert.
pub(super) fn clear(home: &mut Home, call: Option<&mut Call>) {
    home.clear_all_alerts();
    end(home, call);
}

/// Ends the emergency or imminent peril, and leaves the alerts.
pub(super) fn end(home: &mut Home, call: Option<&mut Call>) {
    if home.emergency.priority() > Normal {
        return_to_normal(
            home,
            call,
            Notice { by: home.emergency.notice.by.clone(), ..Notice::default() },
            None,
        );
    }
}

/// Participants hear of it by re-INVITE, the other affiliated members by MESSAGE.
fn return_to_normal(
    home: &mut Home,
    mut call: Option<&mut Call>,
    notice: Notice,
    requester: Option<&UserId>,
) {
    let before = home.emergency.priority();
    let info = match before {
        ImminentPeril => indicators(None, None, Some(false)),
        _ => indicators(Some(false), notice.alert, None),
    };
    let (from, originated_by) = (notice.by.clone(), notice.originated_by.clone());
    change(home, call.as_deref_mut(), Notice { before, ..notice });
    let is_absent = |user: &UserId| {
        call.as_ref().and_then(|call| call.seats.of(user)).is_none_or(Seat::is_invited)
    };
    let defers = call.as_ref().is_some_and(|call| call.links.defers());
    if let Some(from) = from.filter(|_| !defers) {
        let seated = home.ties.patch.seated.clone();
        Notification { info, from, originated_by, location: None }.send(home, |user| {
            Some(user) != requester && is_absent(user) && !seated.contains(user)
        });
    }
}

fn change(home: &mut Home, call: Option<&mut Call>, notice: Notice) {
    let (before, priority) = (home.emergency.priority(), notice.priority);
    let by = notice.by.as_ref().map(|by| by.user.clone());
    home.emergency.notice = notice;
    if priority == before {
        return;
    }
    let what = What::PriorityChanged(priority);
    let leg =
        call.as_ref().and_then(|call| Some((call.identity, &call.seats.of(by.as_ref()?)?.leg)));
    home.note(leg.map_or_else(|| Note::new(what, by.as_ref()), |(call, leg)| leg.note(what, call)));
    home.changed.push(Subject::Priority);
    home.emergency.raised_by.clear();
    let limit =
        home.cx.settings.emergency_time_limit.filter(|_| priority == CallPriority::Emergency);
    home.emergency.tng2 = limit.map(|limit| home.now() + limit);
    let Some(call) = call else { return };
    call.media.set_priority(priority, None);
    if priority.max(before) == CallPriority::Emergency {
        call.restart_tng3(home);
    }
    if priority == Normal && call.kind == CallKind::Chat {
        call.left_out.clear();
    }
    for seat in call.seats.iter().filter(|seat| seat.state == State::Joined) {
        seat.leg.catch_up(&mut home.agent, priority);
    }
}

//! The rules for emergency and imminent peril that group and private calls share
//! (TS 24.379 6.3.3.1.6 to 6.3.3.1.19).

use super::admission::denied;
use super::party::Party;
use super::{Context, Settings};
use crate::directory::{Group, Right};
use crate::floor::CallPriority;
use crate::mcptt::LOCATION;
use crate::mcptt::identity::UserId;
use crate::mcptt::info::{INFO_PACKAGE, Info};
use crate::mcptt::warning::{INFO_PENDING, INVALID_COMBINATION};
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::body::{Body, Part};
use crate::sip::deviation::{Deviations, Rule};
use crate::sip::link::Tag;
use crate::sip::message::Request;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

const INDICATORS: &str = "TS 24.379 6.3.3.1.17";
static ALERT_INDICATOR: Rule = Rule { id: "alert-indicator", clause: INDICATORS };

/// A longer location body is not passed on.
const MAX_LOCATION: usize = 16 * 1024;

/// The priority that a request asks for.
pub(super) fn requested(info: &Info) -> CallPriority {
    match (info.emergency, info.imminent_peril) {
        (Some(true), _) => CallPriority::Emergency,
        (_, Some(true)) => CallPriority::ImminentPeril,
        _ => CallPriority::Normal,
    }
}

/// Two of the invalid combinations are common and clear, so they are only deviations.
pub(super) fn check_indicators(
    cx: &Context,
    info: &Info,
    deviations: &mut Deviations,
) -> Result<(), Refusal> {
    let (is_clear, fault) = match (info.emergency, info.alert, info.imminent_peril) {
        (Some(_), _, Some(_)) => {
            (false, "<emergency-ind> and <imminentperil-ind> are both present")
        }
        (None, Some(true), Some(_)) => (false, "<alert-ind> is true beside <imminentperil-ind>"),
        (None, Some(false), Some(_)) => (true, "<alert-ind> is present beside <imminentperil-ind>"),
        (Some(true), None, None) => (true, "<emergency-ind> is true without <alert-ind>"),
        _ => return Ok(()),
    };
    if is_clear {
        deviations.note(&ALERT_INDICATOR, fault);
    }
    if is_clear && !cx.sip.strict {
        Ok(())
    } else {
        Err(INVALID_COMBINATION.refusal(INDICATORS, fault))
    }
}

/// A 403 whose body gives the indicators as they stay.
pub(super) fn forbidden(clause: &'static str, cause: impl Into<String>, stays: &Info) -> Refusal {
    Refusal::new(403, clause, cause.into()).part(stays.to_part())
}

pub(super) fn indicators(
    emergency: Option<bool>,
    alert: Option<bool>,
    imminent_peril: Option<bool>,
) -> Info {
    Info { emergency, alert, imminent_peril, ..Info::default() }
}

pub(super) fn authorise_raising(
    cx: &Context,
    user: &UserId,
    group: Option<&Group>,
    info: &Info,
) -> Result<(), Refusal> {
    let (right, clause, stays) = match requested(info) {
        CallPriority::Emergency => (
            Right::EmergencyCall,
            "TS 24.379 6.3.3.1.14",
            indicators(Some(false), Some(false), None),
        ),
        CallPriority::ImminentPeril => (
            Right::ImminentPerilCall,
            "TS 24.379 6.3.3.1.13.5",
            indicators(None, None, Some(false)),
        ),
        CallPriority::Normal => return Ok(()),
    };
    if cx.directory.allows(user, group, right) {
        Ok(())
    } else {
        Err(forbidden(clause, denied(right), &stays))
    }
}

pub(super) fn has_resource_priority(
    settings: &Settings,
    request: &Request,
    priority: CallPriority,
) -> bool {
    request.lists(Name::ResourcePriority, settings.resource_priority(priority))
}

/// A raised Resource-Priority needs a request for that priority, or a call that has it.
pub(super) fn check_resource_priority(
    settings: &Settings,
    request: &Request,
    info: &Info,
    present: CallPriority,
) -> Result<(), Refusal> {
    for (priority, name) in [
        (CallPriority::Emergency, "an emergency"),
        (CallPriority::ImminentPeril, "an imminent peril"),
    ] {
        if has_resource_priority(settings, request, priority)
            && requested(info) != priority
            && present != priority
        {
            let cause = format!(
                "Resource-Priority is {}, but this is not {name} call",
                settings.resource_priority(priority)
            );
            return Err(Refusal::new(403, "TS 24.379 6.3.3.1.19", cause));
        }
    }
    Ok(())
}

/// The location that came with an alert, copied so that it does not pin the whole message.
pub(super) fn location(body: &Body) -> Option<Part> {
    let content = body.find(LOCATION).filter(|content| content.len() <= MAX_LOCATION)?;
    Some(Part::new(LOCATION, content.to_vec()))
}

/// Adds warning 149 to a 200, and has `refused` follow in an INFO once that is acknowledged (6.3.3.1.18).
pub(super) fn announce_info(agent: &mut Agent, tag: Tag, response: &mut Content, refused: &Info) {
    response.headers.warn(&agent.io.settings.domain, INFO_PENDING.text);
    let mut content = Content::of(refused.to_part());
    content
        .headers
        .add(Name::InfoPackage, INFO_PACKAGE)
        .add(Name::ContentDisposition, "Info-Package");
    agent.send_in_dialog(tag, Method::Info, content);
}

/// A priority, and what its last change has to tell those who have yet to hear of it.
#[derive(Debug, Clone, Default)]
pub(super) struct Notice {
    pub priority: CallPriority,
    pub before: CallPriority,
    /// Who raised or cancelled it.
    pub by: Option<Party>,
    pub alert: Option<bool>,
    /// Whose alert was cancelled, if not that of `by`.
    pub originated_by: Option<Party>,
    pub location: Option<Part>,
}

impl Notice {
    /// Completes `info` for a reader who knows the call at the priority `told`, and adds it to `content`.
    pub fn tell(
        &self,
        cx: &Context,
        reader: &UserId,
        told: CallPriority,
        mut info: Info,
        content: &mut Content,
    ) {
        use CallPriority::{Emergency, ImminentPeril, Normal};
        (info.emergency, info.imminent_peril) = match (told, self.priority) {
            (ImminentPeril, Emergency) => (Some(true), Some(false)),
            (_, Emergency) => (Some(true), None),
            (Emergency, ImminentPeril) => (Some(false), Some(true)),
            (_, ImminentPeril) => (None, Some(true)),
            (Emergency, Normal) => (Some(false), None),
            (ImminentPeril, Normal) => (Some(false), Some(false)),
            (Normal, Normal) => (None, None),
        };
        let by = self.by.as_ref().map(|by| cx.shown(by, reader));
        // An alert belongs to the user whom the message names, who need not be the one who raised it.
        let names_its_author = info.calling_user.is_none() || info.calling_user.as_ref() == by;
        info.calling_user = info.calling_user.or_else(|| by.cloned());
        if self.priority == Emergency {
            info.alert = Some(names_its_author && self.alert == Some(true));
        } else if (told, self.priority) == (Emergency, Normal) {
            info.alert = self.alert;
            info.originated_by =
                self.originated_by.as_ref().map(|party| cx.shown(party, reader).clone());
        }
        content.parts.push(info.to_part());
        content.parts.extend(self.location.clone().filter(|_| info.alert == Some(true)));
    }

    /// What to take for granted in someone who is invited: only that an emergency has replaced an
    /// imminent peril is news to them (6.3.3.1.7).
    pub fn replaces(&self) -> CallPriority {
        if self.priority == CallPriority::Emergency { self.before } else { CallPriority::Normal }
    }

    /// Normal priority needs the header only to end a higher one.
    pub fn add_resource_priority(&self, cx: &Context, told: CallPriority, content: &mut Content) {
        if self.priority.max(told) > CallPriority::Normal {
            content
                .headers
                .add(Name::ResourcePriority, cx.settings.resource_priority(self.priority));
        }
    }
}

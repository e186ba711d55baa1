//! Session timers (RFC 4028): what both sides agree on, and when that falls due.

use std::time::Duration;

use crate::sip::Settings;
use crate::sip::message::{Message, Request, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::{Params, number};
use crate::sip::text::text;
use crate::sip::write::Headers;

/// The least interval that needs no Min-SE, in seconds.
const STANDARD_MINIMUM: u32 = 90;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct SessionTimer {
    /// In seconds.
    interval: u32,
    /// The largest Min-SE seen in the session.
    minimum: u32,
    pub we_refresh: bool,
}

fn seconds(message: &Message, name: Name) -> Option<u32> {
    number(Params::cut(message.get(name)?).0)
}

/// Whether Session-Expires gives the refreshing to the request's sender, if it says.
fn client_refreshes(message: &Message) -> Option<bool> {
    let refresher = Params::cut(message.get(Name::SessionExpires)?).1.get("refresher")?;
    [("uac", true), ("uas", false)]
        .into_iter()
        .find_map(|(name, uac)| refresher.eq_ignore_ascii_case(name).then_some(uac))
}

/// RFC 4028 9. Only a client that knows session timers could act on a 422.
pub(crate) fn check_session_interval(
    request: &Request,
    settings: &Settings,
) -> Result<(), Refusal> {
    let minimum = settings.min_session_expires;
    match (request.get(Name::SessionExpires), seconds(request, Name::SessionExpires)) {
        (Some(_), None) => {
            Err(Refusal::new(400, "RFC 4028 4", "Session-Expires is no number of seconds"))
        }
        (_, Some(interval)) if interval < minimum && request.supports("timer") => {
            let cause =
                format!("a session interval of {interval} s is below the minimum of {minimum} s");
            Err(Refusal::new(422, "RFC 4028 9", cause).header(Name::MinSe, minimum))
        }
        _ => Ok(()),
    }
}

impl SessionTimer {
    /// What we propose before the peer has said anything.
    pub fn new(settings: &Settings, we_refresh: bool) -> Self {
        Self {
            interval: settings.session_expires,
            minimum: settings.min_session_expires,
            we_refresh,
        }
    }

    /// The interval that we ask for, in seconds.
    fn proposal(&self) -> u32 {
        self.interval.max(self.minimum)
    }

    /// Settles the terms for a request that we accept, and writes them into the 2xx (RFC 4028 9).
    pub fn accept(&mut self, request: &Request, headers: &mut Headers) {
        let asked = seconds(request, Name::SessionExpires);
        self.minimum = self.minimum.max(seconds(request, Name::MinSe).unwrap_or(0));
        self.interval = asked.unwrap_or(self.proposal());
        let knows_timers = request.supports("timer");
        self.we_refresh =
            !knows_timers || client_refreshes(request).map_or(self.we_refresh, |uac| !uac);
        let refresher = if self.we_refresh { "uas" } else { "uac" };
        headers.put(Name::SessionExpires, text!(self.interval, ";refresher=", refresher));
        if knows_timers {
            headers.put(Name::Require, "timer");
        }
    }

    /// Writes the terms into a request. A first INVITE leaves the refresher to the peer.
    pub fn propose(&self, is_first: bool, headers: &mut Headers) {
        let refresher = match (is_first, self.we_refresh) {
            (true, _) => "",
            (false, true) => ";refresher=uac",
            (false, false) => ";refresher=uas",
        };
        headers.put(Name::SessionExpires, text!(self.proposal(), refresher));
        if self.minimum > STANDARD_MINIMUM {
            headers.add(Name::MinSe, self.minimum);
        }
    }

    /// Takes the terms from a 2xx. With a peer that ignores timers, we refresh (RFC 4028 7.2).
    pub fn handle_success(&mut self, response: &Response) {
        self.interval = seconds(response, Name::SessionExpires).unwrap_or(self.proposal());
        self.we_refresh = client_refreshes(response).unwrap_or(true);
    }

    /// Takes the minimum from a 422. Returns whether another attempt would differ (RFC 4028 7.3).
    pub fn handle_too_small(&mut self, response: &Response) -> bool {
        let raised = seconds(response, Name::MinSe).filter(|&minimum| minimum > self.proposal());
        self.minimum = raised.unwrap_or(self.minimum);
        raised.is_some()
    }

    /// A peer cannot make us refresh faster than both the standard and our own minimum allow.
    fn period(&self, settings: &Settings) -> Duration {
        let floor = settings.min_session_expires.min(STANDARD_MINIMUM);
        Duration::from_secs(self.interval.max(floor).into())
    }

    pub fn refresh_after(&self, settings: &Settings) -> Option<Duration> {
        self.we_refresh.then(|| self.period(settings) / 2)
    }

    /// The side that waits ends the session a little early, so that its BYE still passes any
    /// proxy that keeps the same time (RFC 4028 10).
    pub fn expires_after(&self, settings: &Settings) -> Duration {
        let period = self.period(settings);
        if self.we_refresh { period } else { period - (period / 3).min(Duration::from_secs(32)) }
    }
}

//! Prometheus metrics. No label takes a value from a peer or from the configuration, so their number is bounded.

use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use super::{CallOutcome, kind_name};
use crate::floor::CallKind;

type Labelled<const N: usize> = Family<[(&'static str, &'static str); N], Counter>;

/// Clones count together.
#[derive(Debug, Clone)]
pub(crate) struct Metrics {
    calls: Labelled<2>,
    refusals: Family<[(&'static str, String); 2], Counter>,
    deviations: Labelled<1>,
    panics: Counter,
    pub setup_seconds: Histogram,
    pub floor_grant_seconds: Histogram,
}

/// What is read off the server at the moment of a scrape.
#[derive(Debug, Clone, Default)]
pub(crate) struct Gauges {
    pub calls: usize,
    pub dialogs: usize,
    pub transactions: usize,
    pub connections: usize,
    pub media_ports: usize,
    pub groups: usize,
    /// Those that we have sent, and those that we have received.
    pub retransmissions: [u64; 2],
    /// By reason.
    pub sip_drops: Vec<(&'static str, u64)>,
    pub media_drops: Vec<(&'static str, u64)>,
}

impl Default for Metrics {
    fn default() -> Self {
        let (calls, refusals, deviations, panics): (Labelled<2>, _, _, _) = Default::default();
        // A series that begins at 1 would hide its first call from `rate`.
        for kind in [CallKind::Prearranged, CallKind::Broadcast, CallKind::Chat, CallKind::Private]
        {
            for outcome in [CallOutcome::Completed, CallOutcome::Failed, CallOutcome::Refused] {
                drop(
                    calls.get_or_create(&[("kind", kind_name(kind)), ("outcome", outcome.name())]),
                );
            }
        }
        let setup_seconds = Histogram::new(exponential_buckets(0.001, 2.0, 16));
        let floor_grant_seconds = Histogram::new(exponential_buckets(0.000_05, 3.0, 13));
        Self { calls, refusals, deviations, panics, setup_seconds, floor_grant_seconds }
    }
}

impl Metrics {
    pub(super) fn count_call(&self, kind: &'static str, outcome: &'static str) {
        self.calls.get_or_create(&[("kind", kind), ("outcome", outcome)]).inc();
    }

    /// A status is from 300 to 699, and a warning one of the standard's.
    pub(super) fn count_refusal(&self, status: u16, warning: Option<&str>) {
        let warning = warning.and_then(|text| text.get(..3)).unwrap_or("none");
        self.refusals
            .get_or_create(&[("status", status.to_string()), ("warning", warning.to_owned())])
            .inc();
    }

    pub(super) fn count_deviation(&self, rule: &'static str) {
        self.deviations.get_or_create(&[("rule", rule)]).inc();
    }

    pub fn count_panic(&self) {
        self.panics.inc();
    }

    /// Prometheus's text format 0.0.4.
    pub fn to_text(&self, gauges: &Gauges) -> String {
        let mut registry = Registry::with_prefix("mcpttd");
        registry.register("calls", "Calls that are over, by kind and outcome", self.calls.clone());
        registry.register(
            "refusals",
            "Requests that were refused, by status and MCPTT warning",
            self.refusals.clone(),
        );
        registry.register(
            "deviations",
            "Departures of peers from a standard, by rule",
            self.deviations.clone(),
        );
        registry.register("panics", "Internal errors that have ended a call", self.panics.clone());
        registry.register(
            "call_setup_seconds",
            "From a caller's INVITE to its 200",
            self.setup_seconds.clone(),
        );
        registry.register(
            "floor_grant_seconds",
            "From a floor request to its grant, queueing included",
            self.floor_grant_seconds.clone(),
        );
        let [sent, received] = gauges.retransmissions;
        registry.register(
            "sip_retransmissions",
            "Repeated SIP messages",
            totals("direction", &[("sent", sent), ("received", received)]),
        );
        registry.register(
            "sip_drops",
            "SIP messages that went unanswered or unsent, by reason",
            totals("reason", &gauges.sip_drops),
        );
        registry.register(
            "media_drops",
            "Speech and floor control packets that were dropped, by reason",
            totals("reason", &gauges.media_drops),
        );
        for (name, help, value) in [
            ("live_calls", "Calls that are going on", gauges.calls),
            ("dialogs", "SIP sessions and subscriptions", gauges.dialogs),
            ("transactions", "SIP transactions", gauges.transactions),
            (
                "connections",
                "TCP and TLS connections that have carried a message to us",
                gauges.connections,
            ),
            ("media_ports", "Media ports that calls hold", gauges.media_ports),
            ("groups", "Groups that are served", gauges.groups),
        ] {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        let mut text = String::new();
        let _ = prometheus_client::encoding::prometheus_text::encode(&mut text, &registry);
        text
    }
}

fn totals(
    label: &'static str,
    values: &[(&'static str, u64)],
) -> Family<[(&'static str, &'static str); 1], Counter<u64, AtomicU64>> {
    let family = Labelled::default();
    for &(value, total) in values {
        family.get_or_create(&[(label, value)]).inc_by(total);
    }
    family
}

//! `/metrics`

use std::collections::HashMap;
use std::net::UdpSocket;

use super::lab::Lab;
use super::phone::NO_NAMESPACE;
use crate::support::{LOCALHOST, Peer, wait_for};

/// Each series without `mcpttd_`. It must come after the type of its family.
fn scrape(lab: &Lab) -> HashMap<String, f64> {
    let response = lab.http.ask("GET /metrics").is(200);
    assert!(response.header("content-type").unwrap().starts_with("text/plain; version=0.0.4"));
    let (text, mut series, mut family) = (response.text(), HashMap::new(), String::new());
    for line in text.lines() {
        if let Some(declared) = line.strip_prefix("# TYPE ") {
            family = declared.split(' ').next().unwrap().to_owned();
        } else if !line.starts_with('#') {
            let (name, value) = line.rsplit_once(' ').unwrap();
            let suffix = name.split('{').next().unwrap().strip_prefix(&family);
            assert!(matches!(suffix, Some("" | "_bucket" | "_sum" | "_count")), "{line}");
            assert!(include_str!("../../../docs/http.md").contains(&family), "{family}");
            series.insert(name.strip_prefix("mcpttd_").unwrap().to_owned(), value.parse().unwrap());
        }
    }
    series
}

#[track_caller]
fn comes_to(lab: &Lab, wanted: &[(&str, u32)]) {
    for &(name, value) in wanted {
        wait_for(&format!("{name} {value}"), || {
            (scrape(lab).get(name) == Some(&value.into())).then_some(())
        });
    }
}

#[test]
fn the_metrics_follow_known_calls_and_the_gauges_return_to_zero() {
    let mut lab = Lab::start("");
    let idle = [("live_calls", 0), ("dialogs", 0), ("media_ports", 0), ("groups", 1)];
    comes_to(&lab, &idle);
    comes_to(&lab, &[(r#"calls_total{kind="prearranged",outcome="completed"}"#, 0)]);

    lab.call(&[]);
    lab.contend();
    let stranger = UdpSocket::bind(LOCALHOST).unwrap();
    stranger.send_to(b"\x80\xcc\0\x02anonMCPT", lab.alice.floor_server.unwrap()).unwrap();
    comes_to(&lab, &[("live_calls", 1), ("dialogs", 3), ("transactions", 3)]);
    comes_to(&lab, &[(r#"media_drops_total{reason="stranger"}"#, 1)]);
    assert!(scrape(&lab)["media_ports"] >= 3.0);
    lab.http.order("DELETE", &lab.live_call());
    lab.all_get_bye();

    lab.alice.invite("rescue", &[]);
    lab.bob.answer("603 Decline");
    lab.carol.answer("486 Busy Here");
    lab.alice.take_refusal("480");
    lab.alice.is_refused("nowhere", NO_NAMESPACE, "404");
    lab.alice.is_refused("elsewhere", &[], "404");
    let rule = lab.http.get("deviations")[0]["rule"].take();
    comes_to(
        &lab,
        &[
            (r#"calls_total{kind="prearranged",outcome="completed"}"#, 1),
            (r#"calls_total{kind="prearranged",outcome="failed"}"#, 1),
            (r#"calls_total{kind="prearranged",outcome="refused"}"#, 2),
            (r#"refusals_total{status="404",warning="113"}"#, 2),
            (r#"refusals_total{status="480",warning="none"}"#, 1),
            (&format!("deviations_total{{rule={rule}}}"), 1),
            ("call_setup_seconds_count", 1),
            ("floor_grant_seconds_count", 1),
            ("panics_total", 0),
        ],
    );
    comes_to(&lab, &idle);
    let series = scrape(&lab);
    assert!(series["call_setup_seconds_sum"] > 0.0 && series["floor_grant_seconds_sum"] > 0.0);
}

#[test]
fn repeats_drops_and_connections_are_counted() {
    let mut lab = Lab::start("");
    let options = lab.alice.sip.options();
    for _ in 0..3 {
        lab.alice.sip.send(&options);
        lab.alice.sip.receive("200");
    }
    lab.alice.sip.send("not SIP\r\n\r\n");
    lab.alice.sip.send(format!("SIP/2.0 200 OK\r\n{}", options.split_once("\r\n").unwrap().1));
    let mut connected = Peer::tcp_to(lab.daemon.address);
    connected.ping();
    comes_to(
        &lab,
        &[
            (r#"sip_retransmissions_total{direction="received"}"#, 2),
            (r#"sip_retransmissions_total{direction="sent"}"#, 2),
            (r#"sip_drops_total{reason="malformed"}"#, 1),
            (r#"sip_drops_total{reason="stray"}"#, 1),
            ("connections", 1),
        ],
    );
    drop(connected);
    comes_to(&lab, &[("connections", 0)]);
}

#[test]
fn transactions_return_to_zero_when_their_timers_run_out() {
    let mut lab = Lab::start("[sip]\nt1 = '5ms'");
    let invite = lab.alice.invitation("nowhere", &[]);
    lab.alice.sip.send(invite);
    lab.alice.sip.receive("404");
    comes_to(&lab, &[(r#"refusals_total{status="404",warning="113"}"#, 1), ("transactions", 0)]);
}

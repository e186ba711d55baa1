//! A radio gateway drives the IWF through the API, with a client at the other end of each call.

use std::net::{SocketAddr, UdpSocket};

use serde_json::{Value, json};

use super::PATIENT;
use crate::http::client::{Client, Events, Response, encoded};
use crate::http::lab::http_address;
use crate::support::{Call, Daemon, Loopback, PATIENCE, Sounds, wait_for};

const MEMBERS: &str = "members = ['sip:alice@example.org', 'sip:radio@example.org']";

struct Gateway {
    http: Client,
    events: Events,
    /// Those of the IWF that have come and have not been asked for.
    skipped: Vec<Value>,
    rtp: UdpSocket,
}

/// Where the group `fire` is homed.
#[derive(Clone, Copy)]
enum Home {
    Here,
    Elsewhere,
    /// In the IWF, as a constituent of the other server's group `incident`, which has alice.
    Regrouped,
}

/// An IWF with the user `radio`, and the server that has the group `fire`. They may be one.
struct Lab {
    daemons: Vec<Daemon>,
    gateway: Gateway,
    sounds: Sounds,
    hosts: [Loopback; 2],
}

impl Lab {
    fn start(home: Home, radio_keys: &str) -> Self {
        let hosts = [Loopback::claim(), Loopback::claim()];
        let [here, there] = hosts.each_ref().map(|host| host.port(5060));
        let server =
            |address| format!("[sip]\nlisten = '{address}'\nt1 = '30s'\nstrict = true\n{PATIENT}");
        let alice = format!(
            "[[user]]\nid = 'sip:alice@example.org'\ncontact = 'sip:alice@{}'\n",
            hosts[0].port(5071)
        );
        let group = format!("{alice}[[group]]\nid = 'sip:fire@example.org'\n{MEMBERS}\n");
        let radio = "[[user]]\nid = 'sip:radio@example.org'";
        let iwf = format!(
            "{}[iwf]\n[http]\nlisten = '127.0.0.1:0'\n{radio}\niwf = true\n{radio_keys}\n",
            server(here)
        );
        let configs = match home {
            Home::Here => vec![iwf + &group],
            Home::Regrouped => vec![
                format!(
                    "{iwf}[[partner]]\npsi = 'sip:controlling@{there}'\ngroups = ['sip:incident@example.org']\n\
                     [[group]]\nid = 'sip:fire@example.org'\nmembers = ['sip:radio@example.org']\n\
                     regrouped_into = 'sip:incident@example.org'"
                ),
                format!(
                    "{}{alice}[[group]]\nid = 'sip:incident@example.org'\nmembers = ['sip:alice@example.org']\n\
                     constituents = [{{ id = 'sip:fire@example.org', non_controlling = 'sip:ncf@{here}' }}]",
                    server(there).replace(
                        "[controlling]",
                        &format!("[controlling]\npsi = 'sip:controlling@{there}'")
                    )
                ),
            ],
            Home::Elsewhere => vec![
                format!(
                    "{iwf}[[partner]]\npsi = 'sip:controlling@{there}'\ngroups = ['sip:fire@example.org']"
                ),
                format!("{}{radio}\nparticipating = 'sip:iwf@{here}'\n{group}", server(there)),
            ],
        };
        let daemons: Vec<_> = configs.iter().map(|config| Daemon::start(config)).collect();
        let (http, rtp) =
            (Client::new(http_address(&daemons[0])), UdpSocket::bind(hosts[0].port(4000)).unwrap());
        rtp.set_read_timeout(Some(PATIENCE)).unwrap();
        let gateway = Gateway { events: http.events().unwrap(), http, skipped: Vec::new(), rtp };
        Self { daemons, gateway, sounds: Sounds::new(), hosts }
    }

    fn alice(&self, options: &str, script: &str) -> Call {
        let server = self.daemons.last().unwrap().address;
        let options = format!(
            "--user alice --server {server} --listen {} {options}",
            self.hosts[0].port(5071)
        );
        Call::start(&self.sounds.at(&options), &self.sounds.at(script))
    }
}

impl Gateway {
    fn send(&self, method: &str, path: &str, body: &Value) -> Response {
        self.http.send(
            &format!("{method} /api/v1/iwf/users/{}{path}", encoded("radio")),
            &body.to_string(),
        )
    }

    fn attach(&self) {
        self.send(
            "PUT",
            "/gateway",
            &json!({"speech": self.rtp.local_addr().unwrap(), "payload_type": 101}),
        )
        .is(204);
    }

    #[track_caller]
    fn command(&self, body: Value) -> Value {
        self.send("POST", "/commands", &body).is(202).json()
    }

    #[track_caller]
    fn told(&mut self, kind: &str) -> Value {
        loop {
            if let Some(at) = self.skipped.iter().position(|event| event["type"] == kind) {
                return self.skipped.remove(at);
            }
            self.skipped.push(self.events.until("iwf")["iwf"].take());
        }
    }

    fn has_dropped_one(&self, reason: &str) {
        let line = format!("mcpttd_media_drops_total{{reason=\"{reason}\"}} 1");
        wait_for(&line, || self.http.ask("GET /metrics").text().contains(&line).then_some(()));
    }

    /// An order comes by another way, so we first see that the relay has read what follows the speech.
    fn release_after_speech(&self, speech: SocketAddr) {
        self.rtp.send_to(b"end", speech).unwrap();
        self.has_dropped_one("malformed");
        self.command(json!({"command": "release", "call": 1}));
    }

    /// Octet-aligned packets of one frame each (RFC 4867 4.4), all at once.
    fn talk(&self, to: SocketAddr, frames: &[Vec<u8>]) {
        for (number, frame) in (0..).zip(frames) {
            let header = [0x80, 101, 0, number, 0, 0, number, 0, 7, 7, 7, 7, 0xf0];
            self.rtp.send_to(&[&header[..], frame].concat(), to).unwrap();
        }
    }

    fn listen(&self, from: SocketAddr) -> Vec<Vec<u8>> {
        let frame = |_| {
            let mut packet = [0; 256];
            let (length, source) = self.rtp.recv_from(&mut packet).unwrap();
            assert_eq!((source, packet[1] & 0x7f), (from, 101));
            packet[13..length].to_vec()
        };
        (0..Sounds::FRAMES).map(frame).collect()
    }
}

fn address_in(established: &Value) -> SocketAddr {
    established["address"].as_str().unwrap().parse().unwrap()
}

#[test]
fn a_radio_user_calls_talks_listens_upgrades_cancels_and_hangs_up_here_and_elsewhere() {
    for home in [Home::Here, Home::Elsewhere] {
        let mut lab = Lab::start(home, "");
        let script = "expect taken party=radio\nexpect heard packets=20\ntalk @speech.awb\n\
                      expect priority priority=emergency party=radio\nexpect priority priority=normal\nexpect ended";
        let mut alice = lab.alice("--record @alice.awb", script);
        let gateway = &mut lab.gateway;
        gateway.attach();
        assert_eq!(
            gateway.command(json!({"command": "call", "target": "sip:fire@example.org"}))["call"],
            1
        );
        let speech = address_in(&gateway.told("established"));

        // Without the floor, nothing passes.
        gateway.talk(speech, &Sounds::amr_frames()[..1]);
        gateway.has_dropped_one("not_talker");
        gateway.command(json!({"command": "press"}));
        gateway.told("granted");
        gateway.talk(speech, &Sounds::amr_frames());
        gateway.release_after_speech(speech);
        assert_eq!(gateway.told("taken")["party"], "sip:alice@example.org");
        assert_eq!(gateway.listen(speech), Sounds::amr_frames());
        alice.event("played");

        gateway.command(json!({"command": "upgrade", "priority": "emergency", "alert": true}));
        assert_eq!(gateway.told("priority")["priority"], "emergency");
        let user = gateway.http.get(&format!("iwf/users/{}", encoded("radio")));
        assert_eq!(user["calls"][0]["states"], json!(["MEG2", "MEGC3", "MEA3", "MIG1", "MIGC1"]));
        alice.event("priority");
        gateway.command(json!({"command": "cancel", "alert": true}));
        assert_eq!(gateway.told("priority")["priority"], "normal");
        wait_for("alice to hear of it", || {
            alice.events().into_iter().find(|it| it["type"] == "alert-cancelled")
        });
        gateway.command(json!({"command": "hang-up"}));
        alice.passes();
        lab.sounds.expect_intact("alice.awb");
        assert_eq!(lab.gateway.http.get("iwf/users")[0]["calls"], json!([]));
    }
}

#[test]
fn a_radio_user_is_called_here_and_from_elsewhere_once_a_gateway_is_there() {
    for home in [Home::Here, Home::Elsewhere] {
        let mut lab = Lab::start(home, "answer_mode = 'manual'");
        lab.alice("", "call fire\nexpect failed status=480 warnings=146").passes();

        lab.gateway.attach();
        let mut alice = lab.alice("", "call fire\nexpect established\nwait 1ms\nexpect ended");
        let incoming = lab.gateway.told("incoming");
        assert_eq!(
            [&incoming["group"], &incoming["party"]],
            ["sip:fire@example.org", "sip:alice@example.org"]
        );
        lab.gateway.command(json!({"command": "answer"}));
        alice.event("established");
        lab.gateway.command(json!({"command": "roster"}));
        wait_for("the whole roster", || {
            Some(lab.gateway.told("roster")).filter(|it| it["users"][1].is_string())
        });
        lab.gateway.send("DELETE", "/gateway", &Value::Null).is(204);
        alice.passes();
    }
}

#[test]
fn a_radio_user_affiliates_raises_an_alert_and_calls_a_user() {
    let mut lab = Lab::start(Home::Here, "");
    let mut alice = lab.alice("", "expect alert party=radio\nexpect alert-cancelled\nexpect incoming kind=private\nexpect ended");
    let gateway = &mut lab.gateway;
    gateway.attach();
    for (command, event) in [
        ("deaffiliate", "deaffiliated"),
        ("affiliate", "affiliated"),
        ("alert", "alert"),
        ("cancel-alert", "alert-cancelled"),
    ] {
        gateway.command(json!({"command": command, "group": "sip:fire@example.org"}));
        assert_eq!(gateway.told(event)["group"], "sip:fire@example.org");
    }
    gateway.command(json!({"command": "call", "target": "sip:alice@example.org", "kind": "private", "floor": true}));
    gateway.told("granted");
    gateway.http.order("POST", "reset");
    alice.passes();
    assert_eq!(gateway.http.get("iwf/users")[0]["gateway"], Value::Null);
}

#[test]
fn a_wrong_order_gets_a_problem_that_says_why() {
    let lab = Lab::start(Home::Here, "");
    let (gateway, press) = (&lab.gateway, json!({"command": "press"}));
    gateway.send("POST", "/commands", &press).has_problem(409, "PUT it first");
    for (body, why) in [
        (json!({"speech": lab.daemons[0].address}), "this server's own ports"),
        (json!({"speech": "0.0.0.0:4000"}), "a unicast address"),
        (json!({"speech": "127.0.0.1:9", "codec": "G729"}), "AMR-WB or PCMU"),
        (json!({"speech": "127.0.0.1:9", "port": 1}), "unknown field `port`"),
    ] {
        gateway.send("PUT", "/gateway", &body).has_problem(422, why);
    }
    gateway.attach();
    gateway.send("POST", "/commands", &press).has_problem(409, "no call is established");
    gateway
        .send("POST", "/commands", &json!({"command": "shout"}))
        .has_problem(422, "unknown variant `shout`");
    let alert_alone = json!({"command": "call", "target": "sip:fire@example.org", "alert": true});
    gateway.send("POST", "/commands", &alert_alone).has_problem(422, "only with an emergency");
    gateway
        .http
        .ask(&format!("GET /api/v1/iwf/users/{}", encoded("alice")))
        .has_problem(404, "not homed in the IWF");
}

#[test]
fn a_call_to_a_group_that_is_regrouped_at_a_partner_follows_the_302_and_carries_speech() {
    let mut lab = Lab::start(Home::Regrouped, "");
    let mut alice = lab.alice("--record @alice.awb", "expect taken party=radio\nexpect ended");
    let gateway = &mut lab.gateway;
    gateway.attach();
    gateway.command(json!({"command": "call", "target": "sip:fire@example.org", "floor": true}));
    let speech = address_in(&gateway.told("established"));
    assert_eq!(alice.event("established")["group"], "sip:incident@example.org");
    gateway.told("granted");
    // Her 200 may still be on its way. This shows that the partner has let her in.
    alice.event("taken");
    gateway.talk(speech, &Sounds::amr_frames());
    gateway.release_after_speech(speech);
    alice.event("heard");
    gateway.command(json!({"command": "hang-up"}));
    alice.passes();
    lab.sounds.expect_intact("alice.awb");
}

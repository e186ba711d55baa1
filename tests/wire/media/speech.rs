//! Who hears what.

use super::site::{Site, call, field, group};
use crate::http::phone::{Phone, floor, media_socket};
use crate::support::{LOCALHOST, Listener};

#[test]
fn fifty_listeners_each_get_every_frame_in_order_and_intact() {
    let mut site = Site::new();
    let mut alice = site.phone("alice");
    let mut listeners: Vec<_> = (0..50).map(|n| site.phone(&format!("user{n}"))).collect();
    listeners.iter_mut().step_by(3).for_each(|listener| listener.format.0 = 104);
    let names = listeners.iter().chain([&alice]).map(|phone| &phone.name);
    let _server = site.start(&[&group("rescue", names)]);
    call(&mut alice, "rescue", &mut listeners);

    let ssrc = alice.take_floor();
    for listener in &listeners {
        assert_eq!(field(&listener.hears(floor::TAKEN), 14)[..4], ssrc);
    }
    // Ten seconds of speech, in bursts that fit a socket's buffer.
    for burst in (0..500).step_by(25).map(|first| first..first + 25) {
        alice.says(burst.clone());
        listeners.iter().for_each(|listener| listener.plays(&ssrc, burst.clone()));
    }
}

#[test]
fn only_the_talker_is_heard_and_not_by_herself() {
    let mut site = Site::new();
    let [mut alice, mut bob, mut carol] = site.phones(["alice", "bob", "carol"]);
    let server = site.start(&[&group("rescue", ["alice", "bob", "carol"])]);
    call(&mut alice, "rescue", [&mut bob, &mut carol]);
    let ssrc = alice.take_floor();

    bob.says(90..91);
    assert_eq!(field(&bob.hears(floor::REVOKE), 2), [0, 3]);
    let own = std::mem::replace(&mut alice.speech, media_socket());
    alice.says(91..92);
    server.logs(&["a media packet was dropped", "stranger=1"]);
    alice.speech = own;
    alice.says(0..5);
    carol.plays(&ssrc, 0..5);

    alice.press(floor::RELEASE);
    alice.hears(floor::IDLE);
    let ssrc = carol.take_floor();
    carol.says(5..10);
    alice.plays(&ssrc, 5..10);
}

#[test]
fn a_group_that_lists_pcmu_carries_it_and_another_refuses_it() {
    let mut site = Site::new();
    let [mut alice, mut bob] = site.phones(["alice", "bob"]);
    [alice.format, bob.format] = [(0, "PCMU/8000"); 2];
    let [rescue, soft] = ["rescue", "soft"].map(|name| group(name, ["alice", "bob"]));
    let _server = site.start(&[&rescue, &soft, "codecs = ['AMR-WB', 'PCMU']"]);
    alice.is_refused("rescue", &[], "488");

    let ok = call(&mut alice, "soft", [&mut bob]);
    assert!(ok.body.contains(" RTP/AVP 0\r\n"), "{}", ok.body);
    let ssrc = bob.take_floor();
    bob.says(0..25);
    alice.plays(&ssrc, 0..25);
}

#[test]
fn a_reinvite_holds_resumes_and_moves_the_media() {
    let mut site = Site::new();
    let [mut alice, mut bob, mut carol] = site.phones(["alice", "bob", "carol"]);
    let _server = site.start(&[&group("rescue", ["alice", "bob", "carol"])]);
    let ok = call(&mut alice, "rescue", [&mut bob, &mut carol]);
    let ssrc = bob.take_floor();

    alice.direction = "sendonly";
    assert!(alice.reinvite(&ok, 2, &[]).body.contains("a=recvonly"));
    bob.says(0..5);
    carol.plays(&ssrc, 0..5);
    alice.direction = "sendrecv";
    alice.reinvite(&ok, 3, &[]);
    bob.says(5..10);
    alice.plays(&ssrc, 5..10);

    [alice.speech, alice.floor] = [media_socket(), media_socket()];
    alice.reinvite(&ok, 4, &[]);
    assert_eq!(field(&alice.hears(floor::TAKEN), 4), b"sip:bob@example.org");
    bob.says(10..15);
    alice.plays(&ssrc, 10..15);
    bob.press(floor::RELEASE);
    alice.hears(floor::IDLE);
    let ssrc = alice.take_floor();
    alice.says(15..20);
    bob.plays(&ssrc, 15..20);
}

#[test]
fn the_first_to_answer_hears_what_an_unconfirmed_caller_has_said() {
    let mut site = Site::new();
    let [mut alice, mut bob] = site.phones(["alice", "bob"]);
    let _server = site.start(&[&group("rescue", ["alice", "bob"]), "min_to_start = 0"]);
    alice.floor_params = "mc_implicit_request;mc_granted";
    alice.invite("rescue", &[]);
    let ok = alice.confirm();
    assert_eq!(ok.header("P-Answer-State"), "Unconfirmed");
    assert!(ok.body.contains("mc_granted"), "{}", ok.body);
    alice.says(0..10);

    bob.answer("200 OK");
    bob.plays(&field(&bob.hears(floor::TAKEN), 14)[..4], 0..10);
}

#[test]
fn no_frame_is_lost_while_a_call_of_a_thousand_is_set_up_elsewhere() {
    let mut site = Site::new();
    let [mut alice, mut bob, mut carol] = site.phones(["alice", "bob", "carol"]);
    let gateway = Listener::bind(LOCALHOST);
    let mut names: Vec<_> = (1..1000).map(|n| format!("user{n}")).collect();
    names.iter().for_each(|name| site.user(name, &gateway.uri()));
    names.push("carol".to_owned());
    let groups = [group("rescue", ["alice", "bob"]), group("all", names)];
    let _server = site.start(&[&groups[0], &groups[1], "min_to_start = 999"]);
    call(&mut alice, "rescue", [&mut bob]);
    let ssrc = alice.take_floor();
    let mut frames = (0..).map(|number| number..number + 1);
    let mut relay_a_frame = || {
        let frame = frames.next().unwrap();
        alice.says(frame.clone());
        bob.plays(&ssrc, frame);
    };

    let invite = carol.invitation("all", &[]);
    carol.sip.send(invite);
    // One while the invitations are written, and one after each INVITE and each ACK.
    relay_a_frame();
    let mut members = Phone::new("gateway", gateway.accept());
    for _ in 0..2 * 999 {
        let request = members.sip.next();
        if request.kind() != "ACK" {
            members.respond(&request, "200 OK");
        }
        relay_a_frame();
    }
    carol.sip.receive("100");
    carol.confirm();
    relay_a_frame();
}

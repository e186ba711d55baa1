//! The HTTP side.

use std::error::Error;
use std::sync::Arc;
use std::task::{Context, Poll};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::{ACCEPT, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use reqwest::{RequestBuilder, Response, StatusCode, redirect};
use tokio::task::JoinSet;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::{Answer, Fetch};
use crate::config::group_from_document;
use crate::config::settings::Gms;
use crate::mcptt::identity::GroupId;
use crate::sip::syntax::Shown;
use crate::transport::provider;

/// TS 24.481 7.2.10.2.
const BY_GROUP_ID: &str = "org.openmobilealliance.groups/global/byGroupID";
/// Servers differ on the media type, so the content decides.
const MEDIA_TYPES: &str = "application/vnd.oma.poc.groups+xml, */*;q=0.1";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const MAX_MIB: usize = 16;
const MAX_ETAG: usize = 1024;

pub(crate) struct Client {
    http: reqwest::Client,
    gms: Gms,
    members_are_affiliated: bool,
    fetches: JoinSet<(GroupId, Answer)>,
}

impl Client {
    /// The error names the setting at fault.
    pub fn new(gms: &Gms, members_are_affiliated: bool) -> Result<Self, String> {
        let build = || -> Result<_, Box<dyn Error>> {
            // The token goes to the root that was configured, and nowhere else.
            let builder = reqwest::Client::builder().no_proxy().redirect(redirect::Policy::none());
            Ok(builder
                .tls_backend_preconfigured(tls(gms.xcap_root.starts_with("https:"))?)
                .user_agent(concat!("mcpttd/", env!("CARGO_PKG_VERSION")))
                .timeout(gms.timeout)
                .build()?)
        };
        let http = build().map_err(|error| format!("gms.xcap_root: {error}"))?;
        Ok(Self { http, gms: gms.clone(), members_are_affiliated, fetches: JoinSet::new() })
    }

    pub fn start(&mut self, Fetch { group, etag }: Fetch) {
        let id = utf8_percent_encode(group.as_str(), RESERVED);
        let url = format!("{}/{BY_GROUP_ID}/{id}", self.gms.xcap_root);
        let mut request = self.http.get(url).header(ACCEPT, MEDIA_TYPES);
        if let Some(token) = &self.gms.token {
            request = request.bearer_auth(token.expose());
        }
        if let Some(etag) = etag {
            request = request.header(IF_NONE_MATCH, etag);
        }
        let affiliated = self.members_are_affiliated;
        self.fetches.spawn(async move {
            let answer = get(request, group.clone(), affiliated).await;
            (group, answer.unwrap_or_else(Answer::Failed))
        });
    }

    pub fn poll_answer(&mut self, cx: &mut Context<'_>) -> Option<(GroupId, Answer)> {
        // A task fails only if the runtime is being torn down.
        match self.fetches.poll_join_next(cx) {
            Poll::Ready(Some(Ok(answer))) => Some(answer),
            _ => None,
        }
    }
}

fn tls(is_needed: bool) -> Result<ClientConfig, Box<dyn Error>> {
    let mut roots = RootCertStore::empty();
    if is_needed {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            return Err("https needs trusted certificates, and none were found; install \
                        ca-certificates, or name a PEM file in SSL_CERT_FILE"
                .into());
        }
    }
    Ok(ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}

async fn get(request: RequestBuilder, id: GroupId, affiliated: bool) -> Result<Answer, String> {
    let response = request.send().await.map_err(in_words)?;
    match response.status() {
        StatusCode::OK => {}
        StatusCode::NOT_MODIFIED => return Ok(Answer::NotModified),
        StatusCode::NOT_FOUND => return Ok(Answer::NotFound),
        status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
            return Err(format!("the GMS answered {status}; check gms.token"));
        }
        status if status.is_redirection() => {
            return Err(format!("the GMS answered {status}; redirects are not followed"));
        }
        status => return Err(format!("the GMS answered {status}")),
    }
    let etag = response.headers().get(ETAG).map(|etag| etag.as_bytes().to_vec());
    let (etag, charset) = (etag.filter(|etag| etag.len() <= MAX_ETAG), charset(&response));
    let bytes = body(response).await?;
    // A large document takes longer to read than any call should wait.
    let read = move || group_from_document(&id, &bytes, charset.as_deref(), affiliated);
    let read = tokio::task::spawn_blocking(read).await.map_err(|error| error.to_string())?;
    let (group, warnings) = read.map_err(|error| error.to_string().replace('\n', "; "))?;
    Ok(Answer::Document { group: Arc::new(group), etag, warnings })
}

fn charset(response: &Response) -> Option<String> {
    let media_type = response.headers().get(CONTENT_TYPE)?.to_str().ok()?;
    let mut parameters = media_type.split(';').filter_map(|parameter| parameter.split_once('='));
    let (_, label) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    Some(label.trim_matches([' ', '"']).to_owned())
}

async fn body(mut response: Response) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(in_words)? {
        if bytes.len() + chunk.len() > MAX_MIB << 20 {
            return Err(format!("the document is larger than {MAX_MIB} MiB"));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

/// The innermost error says the most.
fn in_words(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return super::cache::TOO_SLOW.to_owned();
    }
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    let cause = causes.last().map(ToString::to_string).unwrap_or_default();
    format!("the exchange with the GMS failed: {}", Shown(&cause))
}

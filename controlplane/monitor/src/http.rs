//! The HTTP server: one request on each connection, and none that changes anything.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus_client::encoding::prometheus_text;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, spawn_local, yield_now};
use tokio::time::{sleep, timeout};
use tracing::{debug, info, warn};

use crate::Source;
use crate::view::View;

/// The most clients at once. One more displaces the oldest, so idle ones cannot shut others out.
const MAX_CLIENTS: usize = 64;
/// The longest request, in bytes.
const MAX_REQUEST: usize = 16 << 10;
/// How long a client may take to ask, and to read the response.
const CLIENT_PATIENCE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);

const TEXT: &str = "text/plain; charset=utf-8";
const JSON: &str = "application/json";
const SCRIPT: &str = "text/javascript; charset=utf-8";
/// Even if a name from the network were taken for markup, it could run and fetch nothing.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'";

#[rustfmt::skip]
const ASSETS: [(&str, &str, &str); 6] = [
    ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("../page/page.css")),
    ("/page.js", SCRIPT, include_str!("../page/page.js")),
    ("/parts.js", SCRIPT, include_str!("../page/parts.js")),
    ("/plots.js", SCRIPT, include_str!("../page/plots.js")),
    ("/routes.js", SCRIPT, include_str!("../page/routes.js")),
];

type Response = hyper::Response<Full<Bytes>>;

pub(crate) async fn serve(address: SocketAddr, view: &Rc<View<impl Source>>) -> Infallible {
    let listener = bind(address).await;
    let mut clients = VecDeque::<JoinHandle<()>>::new();
    loop {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                warn!("cannot accept on http://{address}: {error}");
                sleep(RETRY).await;
                continue;
            }
        };
        clients.retain(|task| !task.is_finished());
        if clients.len() == MAX_CLIENTS
            && let Some(oldest) = clients.pop_front()
        {
            oldest.abort();
        }
        clients.push_back(spawn_local(converse(stream, Rc::clone(view))));
        // A displaced client's socket closes only once its task has run.
        yield_now().await;
    }
}

/// Forwarding does not wait for this, and the address may come with a link that is still down.
async fn bind(address: SocketAddr) -> TcpListener {
    let mut known = None;
    loop {
        match TcpListener::bind(address).await {
            Ok(listener) => {
                info!("the page and the metrics are at http://{address}/");
                return listener;
            }
            Err(error) if known.replace(error.kind()) != Some(error.kind()) => {
                warn!("cannot listen on {address} for [http], and will keep trying: {error}");
            }
            Err(_) => {}
        }
        sleep(RETRY).await;
    }
}

async fn converse(stream: TcpStream, view: Rc<View<impl Source>>) {
    let view = &*view;
    let service = service_fn(|request: Request<_>| async move {
        let outcome = answer(request.method(), request.uri().path(), view).await;
        Ok::<_, Infallible>(outcome.unwrap_or_else(|error| unavailable(&error.to_string())))
    });
    let connection = http1::Builder::new()
        .keep_alive(false)
        .half_close(true)
        .max_buf_size(MAX_REQUEST)
        .serve_connection(TokioIo::new(stream), service);
    if let Ok(Err(error)) = timeout(CLIENT_PATIENCE, connection).await {
        debug!("dropped an HTTP client: {error}");
    }
}

async fn answer(method: &Method, path: &str, view: &View<impl Source>) -> io::Result<Response> {
    if !matches!(*method, Method::GET | Method::HEAD) {
        let mut refusal = response(StatusCode::METHOD_NOT_ALLOWED, TEXT, "read-only\n");
        (refusal.headers_mut()).insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
        return Ok(refusal);
    }
    let ok = |kind, body: Bytes| response(StatusCode::OK, kind, body);
    let found = match path {
        "/live" => Some(ok(TEXT, "live\n".into())),
        "/ready" => Some(match view.snapshot().await?.status["error"].as_str() {
            None => ok(TEXT, "ready\n".into()),
            Some(why) => unavailable(why),
        }),
        "/metrics" => Some(ok(
            prometheus_text::CONTENT_TYPE,
            view.snapshot().await?.metrics(),
        )),
        "/snapshot.json" => Some(ok(JSON, view.snapshot().await?.json())),
        "/layout.json" => Some(ok(JSON, view.layout().await?.json.clone())),
        "/timeline.svg" => {
            (view.layout().await?.timeline.clone()).map(|svg| ok("image/svg+xml", svg))
        }
        _ => (ASSETS.into_iter().find(|asset| asset.0 == path))
            .map(|(_, kind, text)| ok(kind, text.into())),
    };
    let hint = "not found: try /, /metrics, /live or /ready\n";
    Ok(found.unwrap_or_else(|| response(StatusCode::NOT_FOUND, TEXT, hint)))
}

fn unavailable(why: &str) -> Response {
    response(StatusCode::SERVICE_UNAVAILABLE, TEXT, format!("{why}\n"))
}

fn response(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    let headers = headers.map(|(name, value)| (name, HeaderValue::from_static(value)));
    response.headers_mut().extend(headers);
    response
}

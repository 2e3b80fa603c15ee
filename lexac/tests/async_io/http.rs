//! The example HTTP server goes on after every kind of bad request.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::support::*;

struct Server {
    process: Child,
    port: u16,
}

impl Server {
    fn send(&self, request: &[u8]) -> TcpStream {
        let mut client = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap();
        client.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        client.write_all(request).unwrap();
        client
    }

    /// The status code and the body.
    fn ask(&self, request: impl AsRef<[u8]>) -> String {
        let client = self.send(request.as_ref());
        // The server may have closed it already.
        let _ = client.shutdown(Shutdown::Write);
        reply(client)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn reply(mut client: TcpStream) -> String {
    let mut text = String::new();
    client.read_to_string(&mut text).unwrap();
    text.split_once("\r\n\r\n")
        .map_or(text.clone(), |(head, body)| format!("{} {body}", &head[9..12]))
}

#[test]
fn malformed_huge_stalled_and_failing_requests() {
    let executable = Executable::build(&in_repository("examples/http.lx"), &["--deny-warnings"]);
    let mut run = Command::new(&executable.path);
    let process =
        run.args(["0", "1500"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut server = Server { process, port: 0 };
    let mut line = String::new();
    BufReader::new(server.process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    server.port = line.trim().strip_prefix("listening on 127.0.0.1:").unwrap().parse().unwrap();

    let post = |length: &str, body: &str| {
        format!("POST /echo HTTP/1.1\r\ncontent-LENGTH: {length}\r\n\r\n{body}")
    };
    let stalled =
        [server.send(b""), server.send(b"GET / HT"), server.send(post("9", "part").as_bytes())];
    for (request, expected) in [
        ("GET / HTTP/1.1\r\nHost: x\r\n\r\n".to_owned(), "200 Hello from Lexa\n"),
        (post("4", "bodyand more"), "200 body"),
        ("GET /divide/84/2 HTTP/1.0\r\n\r\n".into(), "200 42\n"),
        ("GET /absent HTTP/1.1\r\n\r\n".into(), "404"),
        ("nonsense\r\n\r\n".into(), "400"),
        ("GET /\0 HTTP/1.1\r\n\r\n".into(), "400"),
        ("GET / HTTP/1.1\r\n".into(), "400"),
        (post("-1", ""), "400"),
        (post("99999999999999999999", ""), "400"),
        (post("20000000", &"x".repeat(20_000_000)), "413"),
        (format!("GET /{} HTTP/1.1\r\n\r\n", "x".repeat(5_000_000)), "431"),
    ] {
        let reply = server.ask(&request);
        assert!(reply.starts_with(expected), "{reply}, to {:.60}", request);
    }
    assert_eq!(server.ask("GET /divide/1/0 HTTP/1.1\r\n\r\n"), "");
    for client in stalled {
        assert!(reply(client).starts_with("408"));
    }
    assert_eq!(server.ask(post("1000000", &"y".repeat(1_000_000))).len(), 1_000_004);

    line.clear();
    BufReader::new(server.process.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert!(line.contains("http.lx:") && line.ends_with("error: division by zero\n"), "{line}");
}

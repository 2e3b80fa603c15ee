//! The two example servers, each against the same clients.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use tempfile::TempDir;

use crate::support::*;

/// Only a hang takes this long.
const PATIENCE: Duration = Duration::from_secs(30);
const DESCRIPTOR_LIMIT: usize = 64;

struct Server {
    process: Child,
    port: u16,
}

impl Server {
    fn start(program: &Path, switches: Switches) -> Self {
        let process = Command::new("sh")
            .args(["-c", &format!("ulimit -n {DESCRIPTOR_LIMIT}; exec \"$0\" 0")])
            .arg(program)
            .envs(switches.iter().copied())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut server = Server { process, port: 0 };
        let mut line = String::new();
        BufReader::new(server.process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        server.port = line.trim().strip_prefix("listening on 127.0.0.1:").unwrap().parse().unwrap();
        server
    }

    fn connect(&self) -> TcpStream {
        let client = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap();
        client.set_read_timeout(Some(PATIENCE)).unwrap();
        client
    }

    /// It may have inherited others, above its limit.
    fn descriptors(&self) -> usize {
        let is_open =
            |it: &_| fs::read_link(format!("/proc/{}/fd/{it}", self.process.id())).is_ok();
        (0..DESCRIPTOR_LIMIT).filter(is_open).count()
    }

    fn await_descriptors(&self, count: usize) {
        let start = Instant::now();
        while self.descriptors() != count {
            assert!(start.elapsed() < PATIENCE, "{} descriptors, not {count}", self.descriptors());
            thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn assert_echoes(mut client: &TcpStream) {
    let request = b"before\0after";
    client.write_all(request).unwrap();
    let mut reply = [0; 12];
    client.read_exact(&mut reply).unwrap();
    assert_eq!(&reply, request);
}

/// Writes without reading until the server stops taking more, and gives what it wrote.
fn clog(mut client: &TcpStream) -> Vec<u8> {
    client.set_write_timeout(Some(Duration::from_millis(100))).unwrap();
    let mut part = vec![0; 65_537];
    fastrand::Rng::with_seed(1).fill(&mut part);
    let mut written = Vec::new();
    loop {
        assert!(written.len() < 256 << 20, "the server buffers without limit");
        match client.write(&part) {
            Ok(count) => written.extend_from_slice(&part[..count]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return written,
            Err(error) => panic!("{error}"),
        }
    }
}

fn clients_that_hang_up(server: &Server) {
    for length in [0, 1, 30_000].repeat(10) {
        server.connect().write_all(&vec![7; length]).unwrap();
    }
    clog(&server.connect());
}

fn a_client_that_stalls(server: &Server) {
    let (silent, talked) = (server.connect(), server.connect());
    assert_echoes(&talked);
    assert_echoes(&server.connect());
    assert_echoes(&silent);
    assert_echoes(&talked);
}

fn a_client_that_does_not_read(server: &Server) {
    let mut client = server.connect();
    let written = clog(&client);
    assert_echoes(&server.connect());
    client.shutdown(Shutdown::Write).unwrap();
    let mut reply = Vec::new();
    client.read_to_end(&mut reply).unwrap();
    assert!(reply == written, "{} bytes came back of {}", reply.len(), written.len());
}

/// Gives the clients that came after the server ran out.
fn more_clients_than_descriptors(server: &Server) -> Vec<TcpStream> {
    let mut clients: Vec<_> = (0..DESCRIPTOR_LIMIT + 20).map(|_| server.connect()).collect();
    server.await_descriptors(DESCRIPTOR_LIMIT);
    assert_echoes(&clients[0]);
    clients.split_off(DESCRIPTOR_LIMIT)
}

fn check(program: &Path, switches: Switches, late_clients_wait: bool) {
    let server = Server::start(program, switches);
    let idle = server.descriptors();
    let recovers = || {
        server.await_descriptors(idle);
        assert_echoes(&server.connect());
        server.await_descriptors(idle);
    };
    for clients in [clients_that_hang_up, a_client_that_stalls, a_client_that_does_not_read] {
        clients(&server);
        recovers();
    }
    let late = more_clients_than_descriptors(&server);
    late.into_iter().filter(|_| late_clients_wait).for_each(|client| assert_echoes(&client));
    recovers();

    let second = Outcome::of(command(program).arg(server.port.to_string()));
    assert_eq!(second.status, Some(1));
    assert!(second.stderr.to_lowercase().contains("address already in use"), "{second:?}");
}

#[test]
fn the_lexa_server() {
    for (flags, switches) in [(OPTIMISED, PLAIN), (CHECKED, COLLECTING)] {
        let server = Executable::build(&in_repository("examples/echo.lx"), flags);
        check(&server.path, switches, true);
    }
}

/// The copy of the library that the build script made for lexac to carry.
fn stacktrek_archive() -> PathBuf {
    let targets = fs::read_dir(Path::new(env!("OUT_DIR")).join("stacktrek/target")).unwrap();
    let mut archives = targets.map(|it| it.unwrap().path().join("release/libembedded.a"));
    archives.find(|it| it.exists()).unwrap()
}

#[test]
fn the_c_server() {
    let directory = TempDir::new().unwrap();
    let server = directory.path().join("echo");
    let outcome = Outcome::of(
        command("clang")
            .args(["-O2", "-Wall", "-Wextra", "-Werror", "-I"])
            .args([in_repository("include"), in_repository("examples/echo.c"), stacktrek_archive()])
            .args(["-luv", "-lpthread", "-ldl", "-lm", "-o"])
            .arg(&server),
    );
    Report::default().prints(&outcome, "");
    check(&server, PLAIN, false);
}

//! The real binary, as a command and as a daemon.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

/// A directory to work in.
pub struct Shell(tempfile::TempDir);

pub struct Ran {
    pub succeeded: bool,
    pub out: String,
    pub err: String,
}

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// In `line`, `@` stands for the project's directory. The variable `LABELD` may name another build to run.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(std::env::var_os("LABELD").unwrap_or(env!("CARGO_BIN_EXE_labeld").into()));
        let word = |word: &str| {
            word.strip_prefix('@').map_or(word.into(), |rest| format!("{}{rest}", env!("CARGO_MANIFEST_DIR")))
        };
        command.args(line.split_whitespace().map(word)).current_dir(self.path()).stdin(Stdio::null());
        std::env::vars()
            .filter(|(name, _)| name.starts_with("LABELD_"))
            .for_each(|(name, _)| _ = command.env_remove(name));
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        let output = self.command(line).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!err.contains("panicked"), "{line}: {err}");
        Ran { succeeded: output.status.success(), out, err }
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        let ran = self.run(line);
        assert!(ran.succeeded, "{line}: {}", ran.err);
        ran
    }

    /// Expects a failure whose message has all of `words`.
    #[track_caller]
    pub fn fails(&self, line: &str, words: &[&str]) {
        let ran = self.run(line);
        assert!(!ran.succeeded && words.iter().all(|word| ran.err.contains(word)), "{line}: {}", ran.err);
    }

    pub fn serve(&self, flags: &str) -> Daemon {
        self.serve_at("127.0.0.1:0", flags)
    }

    pub fn serve_at(&self, address: &str, flags: &str) -> Daemon {
        self.launch(self.command(&format!("serve --listen {address} {flags}"))).ready(self)
    }

    /// Starts a daemon, which logs to the file `log`, and does not wait for it.
    pub fn launch(&self, mut command: Command) -> Daemon {
        let log = std::fs::File::options().create(true).append(true).open(self.path().join("log")).unwrap();
        Daemon { child: command.stdout(Stdio::piped()).stderr(log).spawn().unwrap(), address: String::new() }
    }
}

/// Dropping it is `kill -9`.
pub struct Daemon {
    pub child: Child,
    pub address: String,
}

impl Daemon {
    /// Waits until it listens.
    pub fn ready(mut self, shell: &Shell) -> Self {
        let mut line = String::new();
        BufReader::new(self.child.stdout.take().unwrap()).read_line(&mut line).unwrap();
        assert!(line.starts_with("listening on "), "{}", shell.read("log"));
        self.address = line.trim().trim_start_matches("listening on ").into();
        self
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap().success()
        );
    }

    /// The most memory that it has had resident. Only Linux tells.
    pub fn peak_mib(&self) -> usize {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse::<usize>().unwrap() / 1024
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// SIGTERM, and the exit that has to follow it.
    pub async fn terminate(&mut self) -> ExitStatus {
        self.signal("TERM");
        let began = Instant::now();
        while began.elapsed() < Duration::from_secs(60) {
            match self.child.try_wait().unwrap() {
                Some(status) => return status,
                None => tokio::time::sleep(Duration::from_millis(10)).await,
            }
        }
        panic!("the daemon did not exit");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Page {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

impl Page {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .filter_map(|line| line.split_once(": "))
            .find(|header| header.0 == name)
            .map(|header| header.1)
    }

    pub fn text(&self) -> &str {
        std::str::from_utf8(&self.body).unwrap()
    }
}

/// One plain HTTP request, such as `GET /`.
pub fn fetch(address: &str, request: &str, headers: &[&str]) -> Page {
    exchange(dial(address), address, request, headers, &[])
}

pub fn dial(address: &str) -> TcpStream {
    let socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    socket
}

pub fn exchange(mut socket: impl Read + Write, address: &str, request: &str, headers: &[&str], body: &[u8]) -> Page {
    let host = if headers.iter().any(|header| header.starts_with("host:")) {
        String::new()
    } else {
        format!("host: {address}\r\n")
    };
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    socket.write_all(format!("{request} HTTP/1.0\r\n{host}{headers}\r\n").as_bytes()).unwrap();
    socket.write_all(body).unwrap();
    let mut bytes = Vec::new();
    socket.read_to_end(&mut bytes).unwrap();
    let end = bytes.windows(4).position(|four| four == b"\r\n\r\n").unwrap();
    let head = String::from_utf8(bytes[..end].to_vec()).unwrap();
    Page { status: head[9..12].parse().unwrap(), head, body: bytes[end + 4..].to_vec() }
}

//! The Z3 solver as a process, spoken to in SMT-LIB.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

/// So few answers fit into a pipe, so that neither side waits for the other.
const BATCH: usize = 200;

/// A running `z3`, with the pipes to it.
pub struct Z3 {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

/// What Z3 says to a formula.
pub enum Answer {
    Values(Vec<i64>),
    Unsatisfiable,
    Unknown,
}

impl Z3 {
    pub fn start() -> Result<Self, String> {
        let spawned = Command::new("z3").arg("-in").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process = spawned.map_err(|cause| {
            format!("the SMT schedulers need `z3` on the PATH, as from Debian's package z3 ({cause})")
        })?;
        let (input, output) = process.stdin.take().zip(process.stdout.take()).expect("both are piped");
        Ok(Self { process, input, output: BufReader::new(output) })
    }

    /// If the assertions of `script` can hold, gives the values of `terms`, which are not negative.
    pub fn solve(&mut self, script: &str, terms: &[String], limit: Duration) -> io::Result<Answer> {
        let millis = limit.as_millis().clamp(1, u32::MAX.into());
        writeln!(self.input, "(push)\n{script}(set-option :timeout {millis})\n(check-sat)")?;
        let answer = match &*self.line()? {
            "sat" => Answer::Values(self.values(terms)?),
            "unsat" => Answer::Unsatisfiable,
            "unknown" => Answer::Unknown,
            other => return Err(io::Error::other(format!("it says `{other}`"))),
        };
        writeln!(self.input, "(set-option :timeout {})\n(pop)", u32::MAX)?;
        Ok(answer)
    }

    fn values(&mut self, terms: &[String]) -> io::Result<Vec<i64>> {
        let mut values = Vec::new();
        for batch in terms.chunks(BATCH) {
            let questions = batch.iter().map(|term| format!("(eval {term} :completion true)\n"));
            self.input.write_all(String::from_iter(questions).as_bytes())?;
            for _ in batch {
                values.push(self.line()?.parse().map_err(io::Error::other)?);
            }
        }
        Ok(values)
    }

    fn line(&mut self) -> io::Result<String> {
        let line = (&mut self.output).lines().next();
        Ok(line.ok_or_else(|| io::Error::other("it has ended"))??.trim().to_owned())
    }
}

impl Drop for Z3 {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

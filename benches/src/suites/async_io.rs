use anyhow::{Result, anyhow, ensure};

use super::{Bench, Suite};
use crate::table::{Table, at_least, at_most, ratio, size, time};
use crate::timing::Side;

pub const SUITE: Suite = Suite {
    name: "async",
    title: "examples/echo.lx beside libuv callbacks in C, on 127.0.0.1: time a request, memory a \
            connection, and the ratios of throughput and of requests a processor second",
    columns: &["Lexa", "C", "ratio", "target", "processor"],
    run,
};

/// What `async/load.c` sends.
struct Load {
    connections: u64,
    bytes: u64,
    requests: u64,
}

/// The least over the rounds.
#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    processor_seconds: f64,
    bytes: f64,
}

fn figures<const N: usize>(output: &str) -> Result<[f64; N]> {
    let figures: Vec<f64> = output.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    figures.try_into().map_err(|_| anyhow!("`{output}` is not {N} numbers"))
}

const SERVERS: [&str; 2] = ["../examples/echo.lx", "async/callbacks.c"];

fn measure(bench: &Bench, client: &Side, load: &Load, rounds: u32) -> Result<[Cost; 2]> {
    let (connections, requests) = (bench.count(load.connections), bench.count(load.requests));
    let arguments = [connections, load.bytes, requests].map(|it| it.to_string());
    let client = arguments.into_iter().fold(client.clone(), Side::arg);
    let mut best = [Cost { seconds: f64::MAX, processor_seconds: f64::MAX, bytes: f64::MAX }; 2];
    for _ in 0..rounds {
        for (best, server) in best.iter_mut().zip(SERVERS) {
            let output = client.clone().arg(bench.tools.product(server)).run()?.output;
            let [seconds, busy, bytes] = figures(&output)?;
            *best = Cost {
                seconds: best.seconds.min(seconds / requests as f64),
                processor_seconds: best.processor_seconds.min(busy / requests as f64),
                bytes: best.bytes.min(bytes / connections as f64),
            };
        }
    }
    Ok(best)
}

fn run(bench: &Bench, table: &mut Table) -> Result<()> {
    let tools = &bench.tools;
    let client = tools.plain_c("async/load.c")?;
    tools.lexa(SERVERS[0])?;
    tools.libuv_c(SERVERS[1])?;

    for (name, connections, bytes, requests) in [
        ("echo_100x64B", 100, 64, 100_000),
        ("echo_10000x64B", 10_000, 64, 100_000),
        ("echo_100x16KiB", 100, 16 << 10, 50_000),
    ] {
        table.row(name, || {
            let load = Load { connections, bytes, requests };
            let [lexa, c] = measure(bench, &client, &load, bench.rounds)?;
            let share = c.seconds / lexa.seconds;
            let processor = ratio(c.processor_seconds / lexa.processor_seconds);
            Ok(vec![
                time(lexa.seconds),
                time(c.seconds),
                ratio(share),
                at_least(share, 0.9),
                processor,
            ])
        });
    }

    // The traffic fills the collector's cycle more than once, so the peak includes garbage.
    table.row("memory_10000", || {
        let load = Load { connections: 10_000, bytes: 1024, requests: 300_000 };
        let [lexa, c] = measure(bench, &client, &load, 1)?.map(|cost| cost.bytes);
        Ok(vec![size(lexa), size(c), String::new(), at_most(lexa / 1024.0, 20.0)])
    });

    table.row("sleepers_100000", || {
        let count = bench.count(100_000);
        let run = tools.lexa("async/sleepers.lx")?.arg(count.to_string()).run()?;
        let [together, woken, latest] = figures(&run.output)?;
        ensure!(together == count as f64, "only {together} of {count} slept at once");
        ensure!(woken == count as f64, "only {woken} of {count} woke, and not early");
        let (lateness, each) = (time(latest / 1e3), size(run.peak_bytes / count as f64));
        Ok(vec![format!("all {woken} woke, at most {lateness} late, with {each} resident each")])
    });
    Ok(())
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findBroker } from '../../packages/cli/src/broker/find.ts';
import { until } from './wait.ts';

/**
 * A real nats-server with JetStream on a free loopback port. `args` go to its command line.
 * `kill()` and `restart()` keep the port and the store; `stop()` removes the store.
 */
export async function startBroker({ args = [] as string[] } = {}) {
  const program = await findBroker(console.warn);
  const store = mkdtempSync(join(tmpdir(), 'underpass-broker-'));
  let port = -1;
  let child: ReturnType<typeof spawn>;
  const killNow = () => child.kill('SIGKILL');

  async function launch() {
    child = spawn(program, ['-a', '127.0.0.1', '-p', `${port}`, '-js', '-sd', store, ...args]);
    let log = '';
    child.stderr.on('data', (text) => {
      log += text;
    });
    await until(() => log.includes('Server is ready') || child.exitCode !== null, 'the broker');
    if (child.exitCode !== null) throw new Error(`the broker did not start:\n${log}`);
    port = Number(/client connections on \S+:(\d+)/.exec(log)[1]);
  }

  async function kill() {
    if (child.exitCode === null && child.signalCode === null && killNow()) await once(child, 'exit');
  }

  process.on('exit', killNow);
  await launch();
  return {
    url: `nats://127.0.0.1:${port}`,
    port,
    pid: () => child.pid,
    kill,
    async restart() {
      await kill();
      await launch();
    },
    async stop() {
      await kill();
      process.off('exit', killNow);
      rmSync(store, { recursive: true, force: true });
    },
  };
}

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findBroker } from '../../packages/cli/src/broker/find.ts';
import { freePort } from './ports.ts';
import { startProgram } from './program.ts';

/**
 * A real nats-server with JetStream on a free loopback port. `args` go to its command line.
 * `kill()` and `restart()` keep the port and the store; `stop()` removes the store.
 */
export async function startBroker({ args = [] as string[], program = '' } = {}) {
  program ||= await findBroker(console.warn);
  const store = mkdtempSync(join(tmpdir(), 'underpass-broker-'));
  const port = await freePort();
  let running: Awaited<ReturnType<typeof startProgram>>;

  async function launch() {
    const command = [program, '-a', '127.0.0.1', '-p', `${port}`, '-js', '-sd', store, ...args];
    running = await startProgram(command, {}, /Server is ready/);
  }
  const kill = () => running.stop('SIGKILL');

  await launch();
  return {
    url: `nats://127.0.0.1:${port}`,
    port,
    pid: () => running.pid,
    kill,
    async restart(nextProgram = program) {
      await kill();
      program = nextProgram;
      await launch();
    },
    async restartEmpty() {
      await kill();
      rmSync(store, { recursive: true, force: true });
      await launch();
    },
    async stop() {
      await kill();
      rmSync(store, { recursive: true, force: true });
    },
  };
}

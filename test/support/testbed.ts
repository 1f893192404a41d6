import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { spawnCli } from './cli.ts';
import { until } from './wait.ts';

/** The samples of a Prometheus text page. */
export function parseMetrics(text: string) {
  const samples = text.matchAll(/^(\w+)(?:\{(.*)\})? (\S+)$/gm);
  return Array.from(samples, ([, name, labels = '', value]) => ({
    name,
    labels: Object.fromEntries(
      Array.from(labels.matchAll(/(\w+)=("(?:[^"\\]|\\.)*")/g), ([, key, quoted]) => [
        key,
        JSON.parse(quoted),
      ]),
    ),
    value: Number(value),
  }));
}

/** A client of the console at `url`. JSON answers come back parsed, and others as a Buffer. */
export function consoleClient(url: string) {
  async function request(method: string, path: string, body = undefined) {
    const isJson = body !== undefined && !(body instanceof Uint8Array);
    const response = await fetch(url + path, {
      method,
      headers: isJson ? { 'content-type': 'application/json' } : {},
      body: isJson ? JSON.stringify(body) : body,
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const parsed = response.headers.get('content-type')?.includes('json')
      ? JSON.parse(bytes.toString())
      : bytes;
    return { status: response.status, headers: response.headers, body: parsed };
  }

  const succeed =
    (method: string) =>
    async (path: string, body = undefined) => {
      const answer = await request(method, path, body);
      if (answer.status < 300) return answer.body;
      throw new Error(`${method} ${path} gave ${answer.status}: ${JSON.stringify(answer.body)}`);
    };
  const [get, post, patch] = ['GET', 'POST', 'PATCH'].map(succeed);

  return {
    url,
    /** Gives `{ status, headers, body }` whatever the status. The others give the body, or throw. */
    request,
    get,
    post,
    patch,
    send: (packet) => post('/v1/packets', packet),
    /** The sum of the samples that have this name and these labels. */
    async metric(name: string, labels = {}) {
      const matches = (sample) =>
        Object.entries(labels).every(([key, value]) => sample.labels[key] === value);
      return parseMetrics(String(await get('/metrics')))
        .filter((sample) => sample.name === name && matches(sample))
        .reduce((sum, { value }) => sum + value, 0);
    },
    untilReady: () => until(() => get('/readyz'), 'the testbed to be ready'),
  };
}

/**
 * Runs `underpass up` on a free port until `stop()`. `topology` is an object, YAML text, or absent for the
 * demo. A `state` folder is kept; without one the testbed gets a scratch folder.
 */
export async function startTestbed({ topology = undefined, args = [], env = {}, state = undefined } = {}) {
  const scratch = mkdtempSync(join(tmpdir(), 'underpass-test-'));
  const folder = state ?? join(scratch, 'state');
  const files = topology === undefined ? [] : [join(scratch, 'topology.yaml')];
  for (const file of files)
    writeFileSync(file, typeof topology === 'string' ? topology : JSON.stringify(topology));

  const run = spawnCli(['up', ...files, '--port', '0', '--state', folder, ...args], { env });
  async function stop(signal: NodeJS.Signals = 'SIGTERM') {
    const status = await run.stop(signal);
    rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
    return status;
  }
  const address = () => /http:\/\/\S+/.exec(run.stdout())?.[0];
  await until(() => address() || run.child.exitCode !== null, 'underpass up', 90_000).catch(() => {});
  if (!address()) {
    await stop();
    throw new Error(`the testbed did not start:\n${run.stderr()}`);
  }

  /** `{ pid, url }` by name: `up`, `broker`, each role, or `nic 2/3` for a replica. */
  const processes = () => JSON.parse(readFileSync(join(folder, 'run/processes.json'), 'utf8')).processes;
  const client = consoleClient(address());
  return {
    ...client,
    state: folder,
    stdout: run.stdout,
    stderr: run.stderr,
    processes,
    /** Sends SIGKILL, and waits until the process has been replaced and the testbed is ready again. */
    async crash(name: string) {
      const { pid } = processes()[name];
      process.kill(pid, 'SIGKILL');
      await until(() => (processes()[name].pid ?? pid) !== pid, `a new ${name}`);
      await client.untilReady();
    },
    stop,
  };
}

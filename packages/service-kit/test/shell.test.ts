import { execFileSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { request } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { until } from '@support/wait.ts';
import { Topology } from '@underpass/topology';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { accessPolicy, refuseForeignRequest } from '../src/http/access.ts';
import { Problem, Shell } from '../src/index.ts';

beforeEach(() => vi.stubEnv('UNDERPASS_LOG', 'silent'));
afterEach(() => vi.unstubAllEnvs());

function newShell(port = 0) {
  const shell = new Shell({ service: 'test', host: '127.0.0.1', port });
  onTestFinished(() => shell.close());
  return shell;
}

/** fetch would not send a Host of our choosing. */
const statusOf = (url, headers) =>
  new Promise((resolve, reject) => {
    request(url, { headers }, (response) => resolve(response.resume().statusCode))
      .on('error', reject)
      .end();
  });

test('is alive but not ready until it listens and its checks pass', async () => {
  const shell = newShell();
  let reason = 'warming up';
  shell.addReadinessCheck(() => reason);
  const url = await shell.bind();
  expect([await statusOf(`${url}/healthz`), await statusOf(`${url}/readyz`)]).toEqual([200, 503]);

  await shell.listen();
  expect(await (await fetch(`${url}/readyz`)).json()).toMatchObject({ status: 503, reasons: ['warming up'] });
  reason = undefined;
  expect(await statusOf(`${url}/readyz`)).toBe(200);
});

test('says plainly that a port is busy', async () => {
  const { port } = new URL(await newShell().listen());
  await expect(newShell(Number(port)).listen()).rejects.toThrow(
    `127.0.0.1:${port}: the port is already in use`,
  );
});

test('reads plain counters at each scrape, and escapes labels', async () => {
  const shell = newShell();
  let count = 1;
  shell.metrics.counter({ name: 'underpass_things_total', help: 'Things' }, () => count);
  shell.metrics.drops.add('a"b\\', 'no-mapping', 2);
  shell.metrics.drops.add('a"b\\', 'no-mapping');
  await shell.metricsText();
  count = 5;
  const page = await (await fetch(`${await shell.listen()}/metrics`)).text();
  expect(page).toContain('underpass_things_total{service="test",replica="1"} 5\n');
  expect(page).toContain(String.raw`{site="a\"b\\",reason="no-mapping",service="test",replica="1"} 3`);
});

test('runs its clean-ups last first, once, even if one fails', async () => {
  const shell = newShell();
  const order = [];
  shell.onClose(() => order.push('first added'));
  shell.onClose(() => Promise.reject(new Error('no')));
  shell.onClose(() => order.push('last added'));
  await Promise.all([shell.close(), shell.close()]);
  expect(order).toEqual(['last added', 'first added']);
});

test.each([
  ['/problem', '{}', { status: 409, title: 'Conflict', detail: 'taken', field: 'name' }],
  ['/topology', '{}', { status: 400, field: 'sites', detail: 'sites: is required' }],
  ['/topology', '{', { status: 400, detail: expect.stringContaining('JSON') }],
  ['/bug', '{}', { status: 500, detail: expect.not.stringContaining('hunter2') }],
  ['/nowhere', '{}', { status: 404 }],
  ['/problem/%zz', '{}', { status: 400 }],
])('answers POST %s %s with a problem document', async (path, body, expected) => {
  const shell = newShell();
  shell.app.post('/problem', () => Promise.reject(new Problem(409, 'taken', { field: 'name' })));
  shell.app.post('/topology', ({ body }) => new Topology(body));
  shell.app.post('/bug', () => Promise.reject(new Error('hunter2')));
  const headers = { 'content-type': 'application/json' };
  const response = await fetch((await shell.listen()) + path, { method: 'POST', headers, body });
  expect(response.headers.get('content-type')).toContain('application/problem+json');
  expect(response.status).toBe(expected.status);
  expect(await response.json()).toMatchObject(expected);
});

describe('access', () => {
  test.each([
    [{ host: 'localhost:1234' }, 200],
    [{ host: '[::1]:1234', origin: 'http://[::1]:1234' }, 200],
    [{ 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' }, 200],
    [{ host: 'elsewhere.example' }, 403],
    [{ host: '127.0.0.1.elsewhere.example' }, 403],
    [{ host: 'elsewhere.example@localhost' }, 403],
    [{ host: '192.0.2.1' }, 403],
    [{ origin: 'https://elsewhere.example' }, 403],
    [{ origin: 'null' }, 403],
    [{ host: 'localhost:1234', origin: 'http://localhost:5678' }, 403],
    [{ 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'image' }, 403],
  ])('on loopback, the headers %j get %i', async (headers, status) => {
    expect(await statusOf(`${await newShell().listen()}/metrics`, headers)).toBe(status);
  });

  test('off loopback needs a token, or to be turned off', () => {
    for (const host of ['0.0.0.0', '::', '192.0.2.1', '']) {
      expect(() => accessPolicy(host, { UNDERPASS_TOKEN: '' })).toThrow('UNDERPASS_TOKEN');
    }
    expect(accessPolicy('0.0.0.0', { UNDERPASS_TOKEN: 't' }).token).toBe('t');
    expect(accessPolicy('::1', {}).loopbackOnly).toBe(true);
  });

  test('off loopback takes any address as Host, but only listed names', () => {
    const policy = accessPolicy('0.0.0.0', { UNDERPASS_AUTH: 'off', UNDERPASS_ALLOWED_HOSTS: 'a, Console' });
    const refusals = ['192.0.2.1:80', 'console:8080', 'elsewhere.example'].map(
      (host) => refuseForeignRequest(policy, { host })?.status,
    );
    expect(refusals).toEqual([undefined, undefined, 403]);
  });

  test('with a token needs it everywhere but the probes', async () => {
    vi.stubEnv('UNDERPASS_TOKEN', 'open:sesame');
    const url = await newShell().listen();
    const statuses = ['', 'Bearer open', 'Bearer open:sesame', `Basic ${btoa('anyone:open:sesame')}`].map(
      (authorization) => statusOf(`${url}/metrics`, { authorization }),
    );
    expect(await Promise.all(statuses)).toEqual([401, 401, 200, 200]);
    expect((await fetch(`${url}/nowhere`)).headers.get('www-authenticate')).toMatch(/^Bearer/);
    expect(await statusOf(`${url}/readyz`)).toBe(200);
  });
});

test('cuts off an answer that is not being read, and leaves one that is only quiet', async () => {
  vi.stubEnv('UNDERPASS_STALL_SECONDS', '0.05');
  const shell = newShell();
  const endless = new Readable({ read: () => endless.push(Buffer.alloc(1 << 16)) });
  const quiet = new PassThrough();
  shell.app.get('/endless', (_request, reply) => reply.send(endless));
  shell.app.get('/quiet', (_request, reply) => reply.send(quiet));
  const url = await shell.listen();
  quiet.write('a');
  const waiting = await fetch(`${url}/quiet`);
  request(`${url}/endless`, (response) => response.on('error', () => {}))
    .on('error', () => {})
    .end();

  await until(() => endless.destroyed, 'the source to be freed');
  quiet.end('b');
  expect(await waiting.text()).toBe('ab');
  expect(await shell.metricsText()).toMatch(/closed_connections_total\{reason="stalled".*\} 1$/m);
});

test('outlives a connection that it cannot accept', async () => {
  const shell = newShell();
  const url = await shell.listen();
  shell.app.server.emit('error', Object.assign(new Error('accept EMFILE'), { code: 'EMFILE' }));
  expect(await (await fetch(`${url}/metrics`)).text()).toMatch(/reason="accept-failed".*\} 1$/m);
});

test('outlives a log that cannot be written', () => {
  const script = `import { Shell } from '@underpass/service-kit';
    const { log } = new Shell({ service: 'test', host: '127.0.0.1', port: 0 });
    for (let line = 0; line < 3; line++) log.warn('a line');
    setImmediate(() => console.log('alive'));`;
  const full = openSync('/dev/full', 'w');
  onTestFinished(() => closeSync(full));
  const options = { input: script, stdio: ['pipe', 'pipe', full], env: { UNDERPASS_LOG: 'info' } };
  expect(String(execFileSync(process.execPath, ['--input-type=module'], options))).toBe('alive\n');
});

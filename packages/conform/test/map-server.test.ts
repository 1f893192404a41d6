// A small map-server on loopback, with one fault at a time.

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { formatPrefix, parseAddress, parsePrefix } from '@underpass/codecs';
import {
  AlgorithmId,
  decodeControl,
  encodeControl,
  encodeSigned,
  verifySigned,
} from '@underpass/codecs/lisp-control';
import { prefixContains } from '@underpass/codecs/wire';
import { testMapServer } from '@underpass/conform';
import { test, vi } from 'vitest';

vi.setConfig({ maxConcurrency: 20, testTimeout: 120_000 });

const SITE = parsePrefix('10.9.0.0/16');
const LCAF_16 = Buffer.from('4003000010', 'hex');

async function startServer(fault: string, onTestFinished) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  onTestFinished(() => socket.close());
  const table = new Map();
  const heard = [];
  let lastNonce = 0n;
  let nextReply = 0;

  function register(bytes, message) {
    const key = verifySigned(bytes, message, 'secret') ?? (fault === 'takes any key' && { secret: 'secret' });
    if (!key || (fault === 'knows only SHA-1' && key.algorithmId !== AlgorithmId.hmacSha1)) return undefined;
    const checksNonce = fault === 'keeps nonces by xTR-ID' ? message.identity : fault !== 'takes a replay';
    if (message.nonce <= lastNonce && checksNonce) return undefined;
    lastNonce = message.nonce;
    for (const record of message.records) {
      if (record.ttlMinutes > 0) table.set(formatPrefix(record.eid), record);
      else if (fault !== 'ignores TTL 0') table.delete(formatPrefix(record.eid));
    }
    const notify = { type: 'map-notify', nonce: message.nonce, records: message.records };
    return encodeSigned(notify, fault === 'signs with another key' ? { ...key, secret: 'other' } : key);
  }

  function recordsFor(eid) {
    const all = [...table.values()].sort((a, b) => a.eid.length - b.eid.length);
    const covering = all.filter((each) => prefixContains(each.eid, eid));
    const best = covering.at(fault === 'takes the shortest match' ? 0 : -1);
    if (best) {
      const isAlone =
        fault === 'omits more-specifics' || (fault === 'takes the shortest match' && covering.length > 1);
      return (isAlone ? [best] : all.filter((each) => prefixContains(best.eid, each.eid))).map(asProxy);
    }
    const isInSite = prefixContains(SITE, eid);
    const hole = isInSite
      ? SITE
      : parsePrefix(fault === 'denies everything at once' ? '0.0.0.0/0' : '128.0.0.0/1');
    return [{ eid: { ...hole, instance: 0 }, ttlMinutes: isInSite ? 1 : 15, action: 1, locators: [] }];
  }

  function asProxy(record) {
    const locators = record.locators.map((each) => ({ ...each, local: false }));
    if (fault !== 'does not sort') locators.sort((a, b) => Buffer.compare(a.address, b.address));
    return { ...record, locators, authoritative: fault === 'claims authority' };
  }

  socket.on('message', (bytes, { port, address }) => {
    heard.push(bytes);
    if (fault === 'is behind a path that loses every third message' && heard.length % 3 === 0) return;
    const message = decodeControl(bytes);
    const request = message.type === 'ecm' && decodeControl(message.payload);
    const answer = request
      ? encodeControl({
          type: 'map-reply',
          nonce: request.nonce,
          records: recordsFor(request.records[0].eid),
        })
      : register(bytes, message);
    if (request && fault === 'answers once in 3 s') {
      if (performance.now() < nextReply) return;
      nextReply = performance.now() + 3000;
    }
    // The run does not hold the standard port, so to it such a message is the same as none.
    if (!request && fault === 'notifies only port 4342') return;
    if (answer && fault !== 'is silent') socket.send(answer, port, address);
  });

  const server = { address: parseAddress('127.0.0.1'), port: socket.address().port };
  const start = (options = {}) =>
    testMapServer({ server, prefix: SITE, key: 'secret', timeLimit: 100, ...options });
  async function run(options = {}) {
    const others = { fail: [], warn: [], skip: [] };
    for await (const each of start(options)) others[each.result]?.push(each.case);
    return others;
  }
  return { table, heard, start, run };
}

test.concurrent.for([
  ['has no fault', {}],
  ['keeps nonces by xTR-ID', {}],
  ['takes any key', { fail: ['register/wrong-key'] }],
  ['takes a replay', { fail: ['register/replay'] }],
  ['knows only SHA-1', { fail: ['register/mandatory-algorithm'] }],
  ['signs with another key', { fail: ['register/notify'] }],
  ['takes the shortest match', { fail: ['reply/longest-match'] }],
  ['omits more-specifics', { fail: ['reply/more-specifics'] }],
  ['claims authority', { fail: ['reply/not-authoritative'] }],
  ['does not sort', { warn: ['reply/locator-order'] }],
  ['denies everything at once', { warn: ['negative/prefix'] }],
  ['ignores TTL 0', { warn: ['register/ttl-0'] }],
])('a server that %s', async ([fault, caught], { expect, onTestFinished }) => {
  const { run, table, heard } = await startServer(fault, onTestFinished);
  expect(await run()).toEqual({ fail: [], warn: [], skip: ['register/planes'], ...caught });
  expect(table.size).toBe(fault === 'ignores TTL 0' ? 2 : 0);
  expect(heard.filter((bytes) => bytes.includes(LCAF_16))).toEqual([]);
});

test.concurrent('the losses of the path are not blamed on the server', async ({ expect, onTestFinished }) => {
  const { run } = await startServer('is behind a path that loses every third message', onTestFinished);
  expect(await run()).toEqual({ fail: [], warn: [], skip: ['register/planes'] });
});

test.concurrent('without port 4342, the run says so and does not fail a strict server', async ({
  expect,
  onTestFinished,
}) => {
  const { run } = await startServer('notifies only port 4342', onTestFinished);
  const warn = vi.fn();
  expect(await run({ warn })).toEqual({ fail: [], warn: [], skip: ['register/notify', 'register/planes'] });
  expect(warn.mock.calls).toEqual([[expect.stringContaining('UDP port 4342 of 127.0.0.1 is not free')]]);
});

test.concurrent('a run that is out of time marks every case that it did not judge', async ({
  expect,
  onTestFinished,
}) => {
  const { start } = await startServer('answers once in 3 s', onTestFinished);
  const results = [];
  for await (const each of start({ timeLimit: 8 })) results.push(each);
  const firstLeft = results.findIndex(({ unfinished }) => unfinished);
  expect(firstLeft).toBeGreaterThan(0);
  expect(results.slice(0, firstLeft).filter(({ result }) => result !== 'pass')).toEqual([]);
  for (const each of results.slice(firstLeft))
    expect(each).toMatchObject({
      result: 'skip',
      unfinished: true,
      reason: expect.stringContaining('--time-limit'),
    });
});

test.concurrent('LCAF 16 is sent when it is asked for', async ({ expect, onTestFinished }) => {
  const { run, heard } = await startServer('', onTestFinished);
  expect((await run({ planes: true })).skip).toEqual([]);
  expect(heard.some((bytes) => bytes.includes(LCAF_16))).toBe(true);
});

test.concurrent('a run that is interrupted withdraws what it registered', async ({
  expect,
  onTestFinished,
}) => {
  const { start, table } = await startServer('', onTestFinished);
  const stop = new AbortController();
  const reasons = [];
  for await (const { case: name, reason } of start({ signal: stop.signal })) {
    reasons.push(reason);
    if (name !== 'reply/longest-match') continue;
    expect(table.size).toBe(2);
    stop.abort();
  }
  expect(reasons).toContain('the run was interrupted');
  expect(table.size).toBe(0);
});

test.concurrent('a prefix that is in use is left alone', async ({ expect, onTestFinished }) => {
  const { run, table } = await startServer('', onTestFinished);
  const locators = [{ address: parseAddress('192.0.2.7'), priority: 1, weight: 1, reachable: true }];
  const record = { eid: { ...parsePrefix('10.9.128.0/17'), instance: 0 }, ttlMinutes: 5, locators };
  table.set('10.9.128.0/17', record);
  await expect(run()).rejects.toThrow('10.9.128.0/17 is registered');
  expect([...table.values()]).toEqual([record]);
});

test.concurrent.for([
  ['is silent', 'secret', /^no Map-Reply from 127.0.0.1, UDP port \d+\. Set it up/],
  [
    'has another key',
    'wrong',
    /took no Map-Register.* may register 10.9.0.0\/16 in instance 0 under the key/,
  ],
])(
  'a server that %s gets a message on what to set up',
  async ([fault, key, message], { expect, onTestFinished }) => {
    await expect((await startServer(fault, onTestFinished)).run({ key })).rejects.toThrow(message);
  },
);

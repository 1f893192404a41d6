// Input past each documented limit is refused, and no process comes near 512 MB while refusing it.

import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { integers, pcapFile } from '@support/capture-files.ts';
import { runCli } from '@support/cli.ts';
import { afi, lcaf, mapRegister, record, udpPeer } from '@support/lisp-control.ts';
import { ipv4, udp } from '@support/packets.ts';
import { freePort } from '@support/ports.ts';
import { memoryOf } from '@support/processes.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';

const CAP_MB = 512;
/** A runaway heap ends its process. Buffers are outside the heap, so the peak is checked as well. */
const HEAP_CAP = '--max-old-space-size=384';
const KEY = 'branch-key';
const PATH = { from: 'west', to: 'east' };
const RAW_IP = { linkType: 101 };

const toPort = (destinationPort, ...parts) =>
  ipv4(udp({ destinationPort, payload: concat(...parts), checksum: 0 }));

function nestedTunnels(depth) {
  let packet = ipv4(udp());
  for (let level = 0; level < depth; level++) packet = toPort(4341, new Uint8Array(8), packet);
  return packet;
}

describe('the testbed', () => {
  let testbed: Awaited<ReturnType<typeof startTestbed>>;
  let processes: object;
  let mapServerPort: number;

  beforeAll(async () => {
    mapServerPort = await freePort();
    const sites = {
      west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'] },
      east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] },
      branch: { eids: ['10.3.0.0/16'], external: true, key: KEY },
    };
    const topology = { mapServer: { listen: `127.0.0.1:${mapServerPort}` }, sites };
    testbed = await startTestbed({ topology, env: { NODE_OPTIONS: HEAP_CAP } });
    processes = testbed.processes();
  });
  afterEach(async () => {
    expect((await until(() => testbed.send(PATH))).outcome).toBe('delivered');
    expect(testbed.processes()).toEqual(processes);
    expect(Math.max(...Object.values(memoryOf(testbed, 'peak')))).toBeLessThan(CAP_MB);
  });
  afterAll(() => testbed.stop());

  test.each([
    ['declared', { 'content-length': 1e9 }],
    ['undeclared', {}],
  ])('refuses a JSON body of %s length before it ends', async (_name, headers) => {
    const upload = request(`${testbed.url}/v1/packets`, { method: 'POST', headers }).on('error', () => {});
    upload.write('content-length' in headers ? '{' : Buffer.alloc((2 << 20) + 1, ' '));
    const [response] = await once(upload, 'response');
    expect(JSON.parse(await text(response))).toMatchObject({ status: 413 });
    upload.destroy();
  });

  test('refuses a packet over 512 KiB, and skips a record of that size', async () => {
    const bytes = ipv4(udp({ payload: new Uint8Array(512 << 10), checksum: 0 }));
    expect((await testbed.request('POST', '/v1/packets', { ...PATH, hex: toHex(bytes) })).body).toMatchObject(
      { status: 413, field: 'hex' },
    );
    expect(await testbed.post('/v1/replays?from=west&to=east', pcapFile([bytes], RAW_IP))).toMatchObject({
      read: 1,
      skipped: { 'too-large': 1 },
    });
  });

  test('refuses a record that claims 4 GB', async () => {
    const file = concat(pcapFile([], RAW_IP), integers(4, [0, 0, 0xffffffff, 0xffffffff]), pattern(100));
    expect((await testbed.request('POST', '/v1/replays?from=west', file)).body.detail).toMatch(/limit/);
  });

  test('refuses gzip that expands a thousandfold', async () => {
    const truncated = { bytes: new Uint8Array(1 << 19), originalLength: 1 << 20 };
    const member = gzipSync(pcapFile(Array(16).fill(truncated), RAW_IP).subarray(24));
    const bomb = concat(gzipSync(pcapFile([], RAW_IP)), ...Array(1000).fill(member));
    const { status, body } = await testbed.request('POST', '/v1/replays?from=west', bomb);
    expect([status, body.detail]).toEqual([400, expect.stringMatching(/gzip/)]);
  });

  test('refuses a patch nested 100,000 deep', async () => {
    const patch = Buffer.from(`${'{"nic":'.repeat(100_000)}1${'}'.repeat(100_000)}`);
    expect((await testbed.request('PATCH', '/v1/sites/west', patch)).body.detail).toMatch(/nest/);
  });

  test('carries 200 nested tunnels, and shows only the outer ones', async () => {
    const hex = toHex(nestedTunnels(200));
    const { delivered, hops } = await testbed.send({ ...PATH, hex });
    expect(delivered).toEqual([hex]);
    expect(hops[0].layers.length).toBeLessThan(70);
  });

  test('refuses 5,000 nested LCAFs', async () => {
    let address = afi('192.0.2.9');
    for (let level = 0; level < 5000; level++) address = lcaf(16, concat(fromHex('00000001'), address));
    const router = await udpPeer(mapServerPort);
    router.send(mapRegister([record('10.3.1.0', 24, [concat(fromHex('0164ff000001'), address)])], KEY));
    await router.exchange(mapRegister([record('10.3.2.0', 24)], KEY));
    router.close();
    const { mappings } = await testbed.get('/v1/mappings?site=branch');
    expect(mappings.map(({ prefix }) => prefix)).toEqual(['10.3.2.0/24']);
  });

  test('closes connections past 4,096', async () => {
    const sockets = [];
    let closed = 0;
    while (sockets.length < 4200) {
      const socket = connect(Number(new URL(testbed.url).port), '127.0.0.1').on('error', () => {});
      sockets.push(socket.resume().on('close', () => closed++));
      await once(socket, 'connect');
    }
    await until(() => closed >= 4200 - 4096);
    expect(closed).toBeLessThan(200);
    for (const socket of sockets) socket.destroy();
  });
});

describe('a command', () => {
  const folder = mkdtempSync(join(tmpdir(), 'underpass-limits-'));
  afterAll(() => rmSync(folder, { recursive: true }));

  /** `FILE` among the arguments stands for a file that holds `input`. */
  async function runCapped(input, ...args) {
    const [file, hook] = [join(folder, 'input'), join(folder, 'peak.cjs')];
    writeFileSync(file, input);
    writeFileSync(hook, "process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS));");
    const env = { NODE_OPTIONS: `${HEAP_CAP} --require ${hook}` };
    const result = await runCli(
      args.map((arg) => (arg === 'FILE' ? file : arg)),
      { env },
    );
    expect(Number(/peak (\d+)/.exec(result.stderr)[1]) / 1000).toBeLessThan(CAP_MB);
    return result;
  }

  test('refuses YAML aliases that expand to a billion items', async () => {
    const levels = Array.from(
      { length: 9 },
      (_, n) => `l${n + 1}: &l${n + 1} [${Array(10).fill(`*l${n}`).join(', ')}]`,
    );
    const { status, stderr } = await runCapped(
      ['l0: &l0 x', ...levels].join('\n'),
      'up',
      'FILE',
      '--port',
      '0',
    );
    expect([status, stderr]).toEqual([2, expect.stringMatching(/alias/i)]);
  });

  test('stops decoding 1,500 nested tunnels at its limit', async () => {
    const { stdout } = await runCapped(pcapFile([nestedTunnels(1500)], RAW_IP), 'decode', 'FILE', '--json');
    expect(JSON.parse(stdout).layers.length).toBeLessThan(70);
  });

  test('refuses a chain of 10,000 shims', async () => {
    const packet = toPort(
      4341,
      fromHex(`04000090 00000000 ${'00000090'.repeat(9999)} 00000001`),
      ipv4(udp()),
    );
    const { stderr } = await runCapped(pcapFile([packet], RAW_IP), 'decap', 'FILE', join(folder, 'out.pcap'));
    expect(stderr).toContain('malformed-tunnel');
  });

  test('gives up on 20,000 GUE packets that each lack all but a late fragment', async () => {
    const fragment = (id) =>
      toPort(6080, fromHex('023b0800 f001 04 00'), integers(4, [id], false), new Uint8Array(8));
    const capture = pcapFile(
      Array.from({ length: 20_000 }, (_, id) => fragment(id)),
      RAW_IP,
    );
    const { stderr } = await runCapped(capture, 'decap', 'FILE', join(folder, 'out.pcap'));
    expect(stderr).toMatch(/gue-reassembly.*20,000/);
  });
});

import { execFileSync, spawn } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { toHex } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { publicCapturePath } from '@support/paths.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, expect, test } from 'vitest';

let testbed: Awaited<ReturnType<typeof startTestbed>>;
beforeAll(async () => {
  testbed = await startTestbed();
});
afterAll(() => testbed.stop());

const CHECKS = ['ip', 'udp', 'tcp'].flatMap((protocol) => ['-o', `${protocol}.check_checksum:TRUE`]);
const [BAD, GOOD] = ['0', '1'];

/** The outermost occurrence of each field, for each packet, as tshark reads them. */
function fieldsOf(capture, ...fields) {
  const args = [
    '-r',
    '-',
    ...CHECKS,
    '-T',
    'fields',
    '-E',
    'occurrence=f',
    ...fields.flatMap((field) => ['-e', field]),
  ];
  // tshark takes a pipe but not the socket that Node gives a child.
  const output = execFileSync('sh', ['-c', 'cat | tshark "$@"', 'sh', ...args], {
    input: capture,
    stdio: 'pipe',
  });
  return String(output)
    .replace(/\n$/, '')
    .split('\n')
    .map((line) => line.split('\t'));
}

function joined(captures) {
  return Buffer.concat([captures[0].subarray(0, 24), ...captures.map((capture) => capture.subarray(24))]);
}

const replay = (name, query = 'from=west&to=east') =>
  testbed.post(`/v1/replays?${query}`, readFileSync(publicCapturePath(name)));

test('curl delivers an SSH session byte for byte, under good outer checksums', async () => {
  const input = publicCapturePath('ssh.pcap');
  const report = JSON.parse(
    String(
      execFileSync('curl', [
        '-sS',
        '--data-binary',
        `@${input}`,
        `${testbed.url}/v1/replays?from=west&to=east`,
      ]),
    ),
  );
  expect(report).toMatchObject({ read: 54, delivered: 54, planes: { gue: 54 } });
  expect([report.dropped, report.skipped]).toEqual([{}, {}]);

  const describe = ({ seconds, fraction }, bytes) => [seconds, fraction, toHex(bytes)];
  const withoutLink = (frame) => frame.slice(14, 14 + Buffer.from(frame).readUInt16BE(16));
  const delivered = readPcap(await testbed.get(`/v1/replays/${report.id}/delivered.pcap`));
  expect(delivered.records.map((record) => describe(record, record.bytes))).toEqual(
    readPcap(input).records.map((record) => describe(record, withoutLink(record.bytes))),
  );
  const wire = await testbed.get(`/v1/replays/${report.id}/wire.pcap`);
  expect(fieldsOf(wire, 'udp.dstport', 'udp.checksum.status')).toEqual(Array(54).fill(['6080', GOOD]));
  expect(fieldsOf(wire, 'ip.checksum.status').flat()).not.toContain(BAD);
});

test.each(['from=west&to=east', 'from=bare&to=legacy', 'from=west&to=datacenter'])(
  'every public capture arrives %s',
  async (query) => {
    const names = readdirSync(publicCapturePath('')).filter((name) => name.endsWith('.pcap'));
    expect(names.length).toBeGreaterThanOrEqual(10);
    const wires = [];
    for (const name of names) {
      const report = await replay(name, query);
      expect(report, name).toMatchObject({
        delivered: readPcap(publicCapturePath(name)).records.length,
      });
      wires.push(await testbed.get(report.results.wire.url));
    }
    const statuses = fieldsOf(joined(wires), 'ip.checksum.status', 'udp.checksum.status');
    expect(statuses.flat()).not.toContain(BAD);
    expect(statuses.length).toBeGreaterThan(140);
  },
);

test('checksums left to offload arrive complete, and large packets arrive as segments', async () => {
  const names = ['mptcp-v1.pcap', 'quic_handshake.pcap', 'gso-ipv6.pcap', 'bigtcp-ipv4.pcap'];
  const reports = await Promise.all(names.map((name) => replay(name, 'from=bare&to=legacy')));
  const delivered = await Promise.all(reports.map(({ results }) => testbed.get(results.delivered.url)));
  const statuses = fieldsOf(joined(delivered), 'tcp.checksum.status', 'udp.checksum.status');
  expect(new Set(statuses.map((pair) => pair.join('')))).toEqual(new Set([GOOD]));

  const payloadOf = (packet) => packet.subarray(20 + (packet[32] >> 4) * 4);
  const segments = readPcap(delivered[3]).packets;
  const [whole] = readPcap(publicCapturePath('bigtcp-ipv4.pcap')).packets;
  expect(segments.length).toBeGreaterThan(8);
  expect(toHex(Buffer.concat(segments.map(payloadOf)))).toBe(toHex(payloadOf(whole.subarray(14))));
});

test('tshark reads a live capture as it comes', async () => {
  const script = 'curl -sN "$0?count=2" | tshark -l -n -i - -T fields -e udp.dstport -e vxlan.vni';
  const live = spawn('sh', ['-c', script, `${testbed.url}/v1/links/storage/datacenter/capture`]);
  let printed = '';
  live.stdout.on('data', (text) => {
    printed += text;
  });
  await until(
    async () => (await testbed.send({ from: 'datacenter', to: 'storage' })) && live.exitCode !== null,
  );
  await until(() => printed !== '');
  expect(printed).toMatch(/^4789,\d+\t0\n/);
});

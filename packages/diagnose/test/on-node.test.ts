// The rules over what `probe` measured, for results that a lab cannot be made to give on demand.

import { CaptureWriter, LinkType } from '@underpass/capture';
import { diagnoseCaptures } from '@underpass/diagnose';
import { expect, test } from 'vitest';

const count = (sent: number, answered: number) => ({ sent, answered, packets: [] });
const device = (name: string, mtu: number) => ({ name, kind: '', state: 'up', mtu });

async function causesOf(measured: object) {
  const node = {
    target: '10.2.0.9',
    source: '10.1.0.0',
    tunnel: {
      device: device('vxlan0', 1450),
      driver: 'kernel',
      plane: 'vxlan',
      instance: 1,
      port: 4789,
      mtu: 1450,
    },
    endpoint: { address: '192.0.2.2', local: '192.0.2.1', overhead: 50 },
    bypassed: [],
    measured: {
      ...{ isWatched: true, isAnswered: true, isSilent: false, isOffloaded: true, left: 20, returned: 0 },
      ...{
        echo: count(2, 2),
        tcp: count(8, 8),
        udp: count(1, 1),
        kernelTcp: count(1, 1),
        kernelUdp: count(1, 1),
      },
      ...measured,
    },
  };
  const chunks = [new CaptureWriter({ linkType: LinkType.linuxCooked2 }).take()];
  return (await diagnoseCaptures([{ name: 'run', chunks }], { node })).findings.map(({ cause }) => cause);
}

test('a run that ran out of time before the target had its chances blames nothing', async () => {
  const unheard = { isAnswered: false, echo: count(1, 0), tcp: count(0, 0) };
  expect(await causesOf(unheard)).toEqual([]);
  expect(await causesOf({ ...unheard, isSilent: true })).toEqual(['unanswered']);
});

test('offload is blamed only if every offloaded request fails, and finished ones of its kind pass', async () => {
  expect(await causesOf({ kernelTcp: count(8, 0) })).toEqual(['checksum']);
  expect(await causesOf({ kernelTcp: count(8, 1) })).toEqual([]);
  expect(await causesOf({ kernelTcp: count(8, 0), tcp: count(8, 0) })).toEqual([]);
  expect(await causesOf({ kernelTcp: count(8, 0), isOffloaded: false })).toEqual([]);
});

test('a router that reports only the ping is blamed, unless a later one reports the tunnel packet', async () => {
  const silent = { isAnswered: false, isSilent: true };
  const trace = [
    { ttl: 1, ping: '198.51.100.1' },
    { ttl: 2, ping: '198.51.100.2', tunnel: '198.51.100.2' },
    { ttl: 3, ping: '192.0.2.2' },
  ];
  expect(await causesOf({ ...silent, trace })).toEqual(['unanswered']);
  expect(await causesOf({ ...silent, trace: trace.toSpliced(1, 1) })).toEqual(['tunnel-blocked']);
});

test('the same number of lost requests is a bad path, loss or a rate limit, by how they fall', async () => {
  const spread = (answered: (flow: number) => number, mayBeRationed = false) => ({
    spread: {
      by: 'tcp',
      heading: 'unknown',
      mayBeRationed,
      flows: Array.from({ length: 68 }, (_, flow) => count(4, answered(flow))),
    },
  });
  const scattered = (flow: number) => (flow < 32 ? 3 : 4);
  expect(await causesOf(spread((flow) => (flow < 8 ? 0 : 4)))).toEqual(['bad-path']);
  expect(await causesOf(spread(scattered))).toEqual(['loss']);
  expect(await causesOf(spread(scattered, true))).toEqual([]);
});

test('a limit that a host beyond the tunnel reports is no fault of the overlay', async () => {
  const size = { by: 'echo', passed: 1400, failed: 1401, heading: 'out', packets: [] };
  expect(await causesOf({ size })).toEqual(['mtu']);
  expect(await causesOf({ size: { ...size, reportedBy: '10.2.0.0' } })).toEqual([]);
});

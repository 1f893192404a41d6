// The router against other userspace tunnels: ping time, small packets and one TCP stream.
// Needs root, a C compiler, iperf3, ethtool, OpenVPN, socat and Open vSwitch.
//
// The other tunnels send frames of 1500 bytes on any link, while a default veth would pass the router's batches of
// datagrams uncut. So all of them run on a link that carries single frames, with GRO off as Open vSwitch needs.

import { reportSamples, spreadOf } from '../harness.ts';
import {
  alternate,
  type Bed,
  buildFlood,
  FRAMES_WITHOUT_GRO,
  flood,
  openVpn,
  openVswitch,
  prepare,
  SERVER,
  socat,
  stream,
  underpass,
} from '../tunnels.ts';

async function measure(bed: Bed) {
  const pings = await bed.hosts.west.run(`ping -c 200 -i 0.002 ${SERVER}`);
  const times = Array.from(pings.stdout.matchAll(/time=([\d.]+)/g), ([, ms]) => ms * 1000);
  return { pingTime: spreadOf(times).median, small: await flood(bed, 1), ...(await stream(bed, 1)) };
}

buildFlood();
const ours = await prepare('GUE with RCO', underpass(true), FRAMES_WITHOUT_GRO);
const others = [
  await prepare('OpenVPN, no cipher', openVpn, FRAMES_WITHOUT_GRO),
  await prepare('socat', socat, FRAMES_WITHOUT_GRO),
  await prepare('Open vSwitch, userspace', openVswitch, FRAMES_WITHOUT_GRO),
];

await measure(ours);
const samplesOf = await alternate([ours, ...others], measure);
for (const [quantity, work, unit, reaches] of [
  ['pingTime', 'Ping time', 'µs', [{ atMost: 1.4 }]],
  ['small', '64-byte UDP datagrams delivered', 'thousand/s', []],
  ['throughput', 'Throughput', 'Gbit/s', [{ atLeast: 4 }, { atLeast: 4 }]],
]) {
  for (const [index, other] of others.entries()) {
    const comparison = {
      work: `${work}, ${ours.name}, real frames without GRO`,
      baseline: other.name,
      unit,
      reach: reaches[index],
    };
    reportSamples(comparison, samplesOf(ours, quantity), samplesOf(other, quantity));
  }
}
process.exit();

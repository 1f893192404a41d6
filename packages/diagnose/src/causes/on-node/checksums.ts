import type { Count, DeviceState } from '../../observations/node.ts';
import type { Claim } from '../cause.ts';
import { EVERY_PACKET, type NodeRule, type Run, unansweredEvidence } from './run.ts';

/** So many offloaded requests must fail, each on a path of its own, while this many finished ones pass. */
const ENOUGH = { offloaded: 8, finished: 4 } as const;

export const faultyOffload: NodeRule = (run) => outerChecksum(run) ?? innerChecksum(run);

/** A NIC may have one switch for each IP version instead of the general one. */
function offloadOff({ name, offloads = {} }: DeviceState): string {
  const on = Object.keys(offloads).filter(
    (feature) => feature.startsWith('tx-checksum') && offloads[feature],
  );
  return `ethtool -K ${name} ${(on.length > 0 ? on : ['tx-checksum-ip-generic']).map((feature) => `${feature} off`).join(' ')}`;
}

function innerChecksum({ measured, tunnel, target, direction }: Run): Claim | undefined {
  if (!measured?.isOffloaded || !tunnel) return undefined;
  const { tcp, udp, kernelTcp, kernelUdp } = measured;
  const fails = (offloaded: Count, finished: Count): boolean =>
    offloaded.sent >= ENOUGH.offloaded && offloaded.answered === 0 && finished.answered >= ENOUGH.finished;
  const failing = [
    { name: 'TCP', offloaded: kernelTcp, finished: tcp },
    { name: 'UDP', offloaded: kernelUdp, finished: udp },
  ].filter(({ offloaded, finished }) => fails(offloaded, finished));
  if (failing.length === 0) return undefined;
  const { device } = tunnel;
  return {
    direction,
    confidence: kernelTcp.answered + kernelUdp.answered === 0 ? 'sure' : 'likely',
    at: 'sender',
    device: device.name,
    weight: EVERY_PACKET,
    summary: `${target} answers ${failing.map(({ name }) => name).join(' and ')} with finished checksums, and none of the same packets when the kernel leaves their checksums to offload. So ping works, and programs do not.`,
    evidence: unansweredEvidence(
      failing.map(({ offloaded }) => offloaded),
      'offloaded requests that got no answer',
    ),
    steps: [
      {
        text: 'The NIC or its driver does not finish checksums inside the tunnel. Have the kernel finish them first:',
        command: offloadOff(device),
      },
    ],
  };
}

function outerChecksum({ measured, tunnel, underlay, direction }: Run): Claim | undefined {
  const cure = measured?.cure;
  if (!cure || !('checksum' in cure) || !tunnel) return undefined;
  const isZero = cure.checksum === 'zero';
  const device = typeof underlay === 'object' ? underlay.device : tunnel.device;
  return {
    direction,
    confidence: 'sure',
    at: 'sender',
    weight: EVERY_PACKET,
    summary: `The tunnel's packets leave with ${isZero ? 'no UDP checksum' : 'their UDP checksum left to offload'}, and get no answer. A copy with the checksum filled in was answered.`,
    evidence: unansweredEvidence([measured.echo, measured.tcp], 'requests that got no answer'),
    steps: [
      isZero
        ? {
            text: `Make ${tunnel.device.name} anew with ${typeof direction.to === 'number' ? 'udpcsum' : 'noudp6zerocsumtx, or make the far device anew with udp6zerocsumrx'}. Its present options are shown by:`,
            command: `ip -d link show ${tunnel.device.name}`,
          }
        : { text: 'Have the kernel finish the checksum, instead of the NIC:', command: offloadOff(device) },
    ],
  };
}

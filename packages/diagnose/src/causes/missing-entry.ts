import type { DeviceState } from '../observations/node.ts';
import type { Confidence, Step } from '../report.ts';
import type { Cause, Claim } from './cause.ts';
import { EVERY_PACKET, type Run, runOf } from './on-node/run.ts';

type Gap = Pick<Claim, 'summary' | 'steps' | 'device'> & { readonly confidence?: Confidence };

const OWNER = 'The program that manages the overlay should have made it, so read its log.';

/** The node lacks the route, neighbour entry, FDB entry or running device that the packet needs. */
export const missingEntry: Cause = {
  name: 'missing-entry',
  explains: 'all',
  *find(seen) {
    const run = runOf(seen);
    // Whatever the tables lack, something else may supply, such as an eBPF program.
    if (!run || (run.measured && (!run.measured.isSilent || run.measured.left > 0))) return;
    const gap = run.tunnel
      ? (stoppedDevice(run) ??
        neighbour(run) ??
        fdbEntry(run) ??
        underlayRoute(run) ??
        underlayNeighbour(run))
      : innerRoute(run);
    if (gap)
      yield {
        confidence: 'sure',
        ...gap,
        direction: run.direction,
        at: 'sender',
        weight: EVERY_PACKET,
        evidence: [],
      };
  },
};

function bringUp({ name }: DeviceState): Step {
  return {
    text: 'Bring it up. Its routes and neighbour entries went when it did, so restart what manages them too:',
    command: `ip link set ${name} up`,
  };
}

function stoppedDevice({ target, route, bridge, tunnel, underlay }: Run): Gap | undefined {
  const under = typeof underlay === 'object' ? underlay : undefined;
  const device = [tunnel, bridge, route, under].find((part) => part && part.device.state !== 'up')?.device;
  if (!device) return undefined;
  const isDown = device.state === 'down';
  return {
    device: device.name,
    summary: `Packets for ${target} must pass through ${device.name}, which ${isDown ? 'is down' : 'has no carrier'}.`,
    steps: [
      isDown
        ? bringUp(device)
        : {
            text: 'Check its cable, its ports or the program that serves it:',
            command: `ip -d link show ${device.name}`,
          },
    ],
  };
}

/** Where the tunnel floods, ARP can find the neighbour, and a failed entry only shows that nobody answered. */
function neighbour({ neighbour, tunnel, fdb, bridge }: Run): Gap | undefined {
  if (!neighbour || neighbour.mac || !tunnel) return undefined;
  if (!tunnel.isProxy && (fdb?.entry !== 'missing' || bridge)) return undefined;
  const { address, device, state } = neighbour;
  const why = tunnel.isProxy
    ? 'answers ARP from that table alone'
    : 'has no flood entry by which to ask for it';
  return {
    device,
    summary: `The neighbour entry for ${address} on ${device} ${state === 'missing' ? 'is missing' : 'has failed'}, and ${tunnel.device.name} ${why}.`,
    steps: [
      {
        text: `${OWNER} To add it by hand, with the MAC address that ${address} has on the far node:`,
        command: `ip neighbour replace ${address} lladdr MAC dev ${device} nud permanent`,
      },
    ],
  };
}

function fdbEntry({ fdb, tunnel, neighbour, target }: Run): Gap | undefined {
  if (fdb?.entry !== 'missing' || !tunnel) return undefined;
  const { name } = tunnel.device;
  const mac = neighbour?.mac;
  const what = mac
    ? `no FDB entry for ${mac}, the MAC address of ${neighbour.address}, and no flood entry`
    : `no flood entry in its FDB by which to ask for ${neighbour?.address ?? target}`;
  return {
    device: name,
    summary: `${name} has ${what}, so it knows of no endpoint to send to.`,
    steps: [
      {
        text: `${OWNER} To add it by hand, with the far node's underlay address:`,
        command: `bridge fdb append ${mac ?? '00:00:00:00:00:00'} dev ${name} dst ENDPOINT`,
      },
    ],
  };
}

function underlayRoute({ underlay, endpoint }: Run): Gap | undefined {
  if (underlay !== 'missing' || !endpoint) return undefined;
  const from = endpoint.local ? ` from ${endpoint.local}` : '';
  return {
    summary: `The node has no route to the endpoint ${endpoint.address}${from}.`,
    steps: [
      {
        text: `Check that the underlay device is up${endpoint.local ? `, and that the node still has the address ${endpoint.local}` : ''}:`,
        command: `ip -brief address; ip route get ${endpoint.address}${from}`,
      },
    ],
  };
}

function underlayNeighbour({ underlay, endpoint }: Run): Gap | undefined {
  const entry = typeof underlay === 'object' ? underlay.neighbour : undefined;
  if (!entry || (entry.state !== 'failed' && entry.state !== 'incomplete')) return undefined;
  const { address, device } = entry;
  const role = address === endpoint?.address ? 'endpoint' : 'gateway';
  return {
    device,
    summary: `The underlay's neighbour entry for the ${role} ${address} on ${device} has failed, so the tunnel's packets cannot leave.`,
    steps: [
      {
        text: `Check that the ${role} is up, and that this is still its address:`,
        command: `ping -c 3 -I ${device} ${address}`,
      },
    ],
  };
}

/** A target that takes the default route may simply be outside the overlay, so there must be a sign that it is not. */
function innerRoute({ route, target, bypassed }: Run): Gap | undefined {
  if (route && !route.prefix.endsWith('/0')) return undefined;
  const lack = route
    ? `Packets for ${target} take the default route by ${route.device.name}, outside any tunnel, and get no answer.`
    : `The node has no route to ${target}.`;
  const near = bypassed.find(({ nearby }) => nearby);
  const down = (near ? [near] : bypassed).find(({ device }) => device.state === 'down');
  if (down) {
    return {
      confidence: route ? (near ? 'likely' : 'possible') : 'sure',
      device: down.device.name,
      summary: `${lack} The tunnel device ${down.device.name} is down.`,
      steps: [bringUp(down.device)],
    };
  }
  if (route && !near) return undefined;
  if (!near)
    return {
      summary: lack,
      steps: [
        {
          text: 'If the address is in an overlay, read the log of the program that manages its routes. To see them:',
          command: `ip ${target.includes(':') ? '-6 ' : ''}route show table all`,
        },
      ],
    };
  const { name } = near.device;
  return {
    confidence: route ? 'likely' : 'sure',
    device: name,
    summary: `${lack} It seems to belong behind ${name}, which has the ${near.isNeighbour ? 'neighbour' : 'address'} ${near.nearby}, but no route leads there.`,
    steps: [
      {
        text: `${OWNER} To add it by hand for this one address:`,
        command: `ip route add ${target} via ${near.isNeighbour ? near.nearby : 'NEXT_HOP'} dev ${name} onlink`,
      },
    ],
  };
}

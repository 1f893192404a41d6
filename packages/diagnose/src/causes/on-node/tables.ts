// Faults other than a missing entry that the node's tables show.

import { addressFrom, EVERY_PACKET, type NodeRule } from './run.ts';

export const routeIntoTunnel: NodeRule = ({ underlay, endpoint, tunnel, direction }) => {
  if (typeof underlay !== 'object' || !underlay.leadsIntoTunnel || !endpoint || !tunnel) return undefined;
  const { name } = underlay.device;
  return {
    direction,
    confidence: 'sure',
    at: 'sender',
    device: name,
    weight: EVERY_PACKET,
    summary: `The route to the endpoint ${endpoint.address} is ${underlay.prefix} by ${name}, which leads back into the tunnel ${tunnel.device.name}.`,
    evidence: [],
    steps: [
      {
        text: 'Keep the endpoint out of the routes that the overlay announces, or give it a route of its own:',
        command: `ip route replace ${endpoint.address} via UNDERLAY_GATEWAY`,
      },
    ],
  };
};

export const staleNeighbour: NodeRule = ({ neighbour, measured, endpoint, tunnel, fdb, direction }) => {
  const actual = measured?.nextHopMac;
  if (!actual || !neighbour?.mac || actual === neighbour.mac || !endpoint || !tunnel) return undefined;
  const { address, device, mac } = neighbour;
  const addEntry =
    fdb?.entry === 'own'
      ? `; bridge fdb replace ${actual} dev ${tunnel.device.name} dst ${endpoint.address}`
      : '';
  return {
    direction,
    confidence: 'sure',
    at: 'sender',
    address: addressFrom(address),
    device,
    weight: EVERY_PACKET,
    summary: `The node sends to ${address} at ${mac}, but asked through the tunnel, ${address} gives its MAC address as ${actual}.`,
    evidence: [],
    steps: [
      {
        text: 'Restart the program that manages the overlay on the far node, so that it announces the new address. To mend it by hand:',
        command: `ip neighbour replace ${address} lladdr ${actual} dev ${device} nud permanent${addEntry}`,
      },
    ],
  };
};

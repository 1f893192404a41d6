/** Why a peer is not up. `status` and the log give both the name and the words, and docs/reference/router.md the remedy. */
export const CAUSES = {
  'no-answer': 'its host is down or out of reach, or a firewall drops everything',
  'not-listening': "its host answers, but nothing listens on the plane's port",
  'udp-blocked': "its host answers, but the plane's packets do not get through",
  'wrong-key': 'the two sites do not have the same key or certificates',
  'plane-not-offered': 'its router does not accept the plane that this one would send',
  'rco-not-offered': 'only one of the two files gives the site rco',
  'wrong-instance': 'it sends in another instance',
  'device-down': 'its device is down',
  'device-kind': 'one end has a TUN device, and the other a TAP device',
  'not-listed': 'its file does not have the locator that this router sends from',
  'not-registered': 'it has not registered with the map-server',
  'not-dialled': 'it is dialOnly, and has no connection open to this router',
  'no-map-server': 'the map-server has not said where it is',
  'no-locator': 'it has no locator in an address family that this site has',
  'no-route': 'this host has no route to its locator',
  'send-refused': "this host's own firewall refuses the packets",
  'not-heard':
    'it answers no probes, like any tunnel but an Underpass router, and nothing has come from it lately',
} as const;

export type Cause = keyof typeof CAUSES;

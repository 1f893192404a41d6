/** Why a peer is not up. `status` and the log give the name and the words, and the manual says what to check. */
export const CAUSES = {
  'no-answer': 'it answers nothing: its host is down or out of reach, or a firewall drops all that we send',
  'router-silent':
    'its host answers TCP, but its router answers nothing: the router may be frozen, or all UDP may be dropped',
  'not-listening': "its host answers, but nothing listens on the plane's port",
  'udp-blocked':
    "its router is running or a firewall has said no, but the plane's packets do not get through",
  'one-way': 'it gets our packets, but reports that its own packets do not reach this site',
  'wrong-key': 'the two sites do not have the same key or certificates',
  'plane-not-offered': 'its router does not accept the plane that this one would send',
  'rco-not-offered': 'only one of the two files gives the site rco',
  'wrong-instance': 'it sends in another instance',
  'device-down': 'its device is down',
  'own-device-down': "this site's own device is down",
  'device-kind': 'one end has a TUN device, and the other has a TAP device',
  'not-listed': 'its file does not have the locator that this router sends from',
  'behind-nat':
    "it sees our packets come from an address that is not this site's locator, so a NAT lies in between",
  'not-registered': 'it has not registered with the map-server',
  'not-dialled': 'it is dialOnly, and has no connection open to this router',
  'no-map-server': 'no map-server has said where it is, and the file does not list its locators',
  'not-resolved': 'the DNS name of its locator cannot be resolved',
  'no-locator': 'it has no locator in an address family that this site has',
  'no-route': 'this host has no route to its locator',
  'routing-loop': "this host's route to its locator leads back into the tunnel",
  'send-refused': "this host's own firewall refuses the packets",
  'not-heard': 'no packet has come from it lately, and only an Underpass router would answer our probes',
} as const;

export type Cause = keyof typeof CAUSES;

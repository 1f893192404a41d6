export { type InstancePrefix, PrefixTrie } from './prefix-trie.ts';

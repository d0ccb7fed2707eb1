/** Prints what loading the entry points has changed outside them. */
import { createRequire } from 'node:module';

const [how, ...entries] = process.argv.slice(2);
const load = how === 'require' ? createRequire(import.meta.url) : (name) => import(name);

/** Node makes its dispatcher as soon as one of these is looked at, even by descriptor. */
const OF_FETCH = /^(Headers|Request|Response|FormData|WebSocket|EventSource|\w+Event)$/;

/** By descriptor, since reading one of Node's lazy globals would itself change things. */
function state() {
  const facts = new Map();
  const owners = { globalThis, Error, Symbol, env: process.env };
  for (const type of [Object, Array, Promise, BigInt]) owners[type.name] = type.prototype;
  for (const [name, owner] of Object.entries(owners)) {
    for (const key of Reflect.ownKeys(owner)) {
      if (OF_FETCH.test(String(key))) continue;
      const { value, get } = Object.getOwnPropertyDescriptor(owner, key);
      facts.set(`${name}.${String(key)}`, get ?? value);
    }
  }
  for (const name of process.eventNames())
    facts.set(`on ${String(name)}`, process.listenerCount(name));
  return facts;
}

// Their first use replaces a getter with the value, which is no change.
void [TextEncoder, TextDecoder, AbortController, performance];
const before = state();
for (const entry of entries) await load(entry);
const changed = [...state()].filter(([name, value]) => !Object.is(before.get(name), value));
console.log(JSON.stringify(changed.map(([name]) => name)));

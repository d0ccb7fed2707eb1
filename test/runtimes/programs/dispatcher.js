/** Sends through a proxy that the program sets as its dispatcher, before or after the import. */
const [when, proxy, url] = process.argv.slice(2);

async function setProxy() {
  const { ProxyAgent, setGlobalDispatcher } = await import('undici');
  setGlobalDispatcher(new ProxyAgent(proxy));
}

if (when === 'before') await setProxy();
const { createClient } = await import('tallycache/client');
const client = createClient({ url, retries: 0 });
if (when === 'after') {
  await client.stats().catch(() => {});
  await setProxy();
}
const key = `proxied${Math.random()}`;
const { value } = await client.counters.increment(key);
let exported = '';
for await (const chunk of client.export({ prefix: key })) exported += Buffer.from(chunk);
console.log(`${value} ${exported.includes(key)}`);

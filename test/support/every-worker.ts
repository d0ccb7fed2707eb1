import { Client } from 'undici';

/** Runs `ask` once on a connection to each worker, one after the other. Gives the answers by worker. */
export async function onEveryWorker(url: string, workers: number, ask) {
  const answers = new Map();
  while (answers.size < workers) {
    // Connections that arrive together are spread over the workers.
    const clients = Array.from({ length: 4 * workers }, () => new Client(url));
    const senders = clients.map((client) => async (line: string, body?: string) => {
      const [method, path] = line.split(' ');
      const reply = await client.request({ method, path, body });
      const text = await reply.body.text();
      const isJson = String(reply.headers['content-type']).includes('json');
      return {
        status: reply.statusCode,
        headers: reply.headers,
        body: isJson ? JSON.parse(text) : text,
      };
    });
    try {
      const stats = await Promise.all(senders.map((send) => send('GET /v1/stats')));
      for (const [at, { body }] of stats.entries()) {
        if (!answers.has(body.workerId)) answers.set(body.workerId, await ask(senders[at]));
      }
    } finally {
      await Promise.all(clients.map((client) => client.close()));
    }
  }
  return Array.from({ length: workers }, (_, id) => answers.get(id));
}

// The mock service as a process. It exits on SIGTERM with the code given as its argument.
import { startMock } from './mock-service.js';

process.on('SIGTERM', () => process.exit(Number(process.argv[2] ?? 0)));
const { url } = await startMock({ token: process.env.TALLYCACHE_TOKEN });
console.log('not JSON');
console.log(JSON.stringify({ msg: 'listening', url }));

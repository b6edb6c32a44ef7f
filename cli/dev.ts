// The command line from its source: npm run dev -- <command>
import { main } from "./main.js";

await main(process.argv);

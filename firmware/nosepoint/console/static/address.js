// The address holds the view and the chosen bus, as in #/network/12.
const parts = () => location.hash.split("/");

export const chosenView = () => parts()[1];
export const chosenBus = () => (/^\d+$/.test(parts()[2]) ? Number(parts()[2]) : null);
export const busAddress = (bus) => `#/network/${bus}`;

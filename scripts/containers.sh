# shellcheck shell=sh
# What the scripts that build an image from this machine's own programs share. No base image is pulled.

# usage: gather ROOT PROGRAM...
# Copies the libraries that the programs load, and on Debian their licences.
gather() {
	root=$1
	shift
	for library in $(ldd "$@" | sed -n 's|.*[[:space:]]\(/[^ ]*\) (0x.*|\1|p' | sort -u); do
		install -D "$library" "$root$library"
		package=$(dpkg-query -S "*/${library##*/}" 2>/dev/null | sed -n '1s/:.*//p')
		licence=/usr/share/doc/$package/copyright
		if [ -f "$licence" ]; then install -D -m 644 "$licence" "$root$licence"; fi
	done
}

# usage: build_image CONTEXT CONTAINERFILE NAME ARCHIVE
build_image() {
	chmod -R a+rX "$1"
	rm -f "$4"
	if docker info >/dev/null 2>&1; then
		docker build --quiet --file "$2" --tag "$3" "$1"
		docker save --output "$4" "$3"
	elif command -v buildah >/dev/null; then
		buildah build --quiet --isolation chroot --file "$2" --tag "$3" "$1"
		buildah push --quiet "$3" "docker-archive:$4:$3"
	else
		echo "an image needs a running Docker, or buildah: apt-get install buildah" >&2
		return 1
	fi
	echo "$3 is built, and saved as $4"
}

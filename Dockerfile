# docker build -t foyer .
# docker run --rm -v foyer:/var/lib/foyer foyer init
# docker run -p 127.0.0.1:8080:8080 -v foyer:/var/lib/foyer foyer
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN make install DESTDIR=/out && install -d -m 0700 /data

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/usr/local/bin/ /usr/local/bin/
COPY --from=build --chown=nonroot:nonroot /data /var/lib/foyer
WORKDIR /var/lib/foyer
VOLUME /var/lib/foyer
ENV FOYER_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/foyer"]
CMD ["serve"]
